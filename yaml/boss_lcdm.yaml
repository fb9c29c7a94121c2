# LCDM from the four BOSS DR12 patches: P0, P2, P4 to k = 0.20 and the one-loop B0 to 0.15 h/Mpc.
# First install the data: cobaya-install yaml/boss_lcdm.yaml -p cobaya_packages --skip-global

theory:
  classy:
    extra_args: {N_ur: 2.0328, N_ncdm: 1, m_ncdm: 0.06}
  eft_bispectrum_like.OneLoopTheory:
    surrogate: true # false runs CLASS at every step

likelihood:
  eft_bispectrum_like.GalaxyLikelihood:
    dataset: boss_dr12
    cuts: {B0: 0.15} # all 357 triangles; the default, 0.12, has less model error
    rebin: {B: 2} # fewer points lose less to the noise of the mocks' covariance

params:
  omega_cdm:
    prior: {min: 0.05, max: 0.25}
    ref: {dist: norm, loc: 0.125, scale: 0.004}
    proposal: 0.004
    latex: \omega_\mathrm{cdm}
  h:
    prior: {min: 0.5, max: 0.9}
    ref: {dist: norm, loc: 0.685, scale: 0.006}
    proposal: 0.006
    latex: h
  logA:
    prior: {min: 1.5, max: 4.0}
    ref: {dist: norm, loc: 2.8, scale: 0.05}
    proposal: 0.05
    latex: \ln(10^{10} A_\mathrm{s})
    drop: true
  A_s:
    value: "lambda logA: 1e-10 * np.exp(logA)"
    latex: A_\mathrm{s}
  omega_b: # from big-bang nucleosynthesis, as in arXiv:2112.04515
    prior: {dist: norm, loc: 0.02268, scale: 0.00038}
    ref: {dist: norm, loc: 0.02268, scale: 0.0002}
    proposal: 0.0003
    latex: \omega_\mathrm{b}
  n_s: 0.9649
  sigma8:
    latex: \sigma_8
  Omega_m:
    latex: \Omega_\mathrm{m}
  S8:
    latex: S_8

output: chains/boss_lcdm

sampler:
  mcmc:
    Rminus1_stop: 0.03
    Rminus1_cl_stop: 0.3
    # The proposal covariance. Parameters that you add or remove need no change here.
    covmat_params: [omega_cdm, h, logA, omega_b, b1_ngc_z1, b2_ngc_z1, bG2_ngc_z1, b1_sgc_z1, b2_sgc_z1, bG2_sgc_z1, b1_ngc_z3, b2_ngc_z3, bG2_ngc_z3, b1_sgc_z3, b2_sgc_z3, bG2_sgc_z3]
    covmat:
      - [4.503e-05, 5.084e-05, -2.653e-04, 3.486e-07, 1.093e-04, 2.780e-04, 1.956e-04, 3.807e-05, 1.243e-04, 1.121e-04, 1.113e-04, 4.650e-04, 4.391e-04, 5.611e-05, 9.241e-05, 2.491e-04]
      - [5.084e-05, 1.771e-04, -4.009e-04, 1.187e-06, -1.604e-07, 9.434e-05, 4.952e-05, -1.205e-05, -6.817e-05, -1.310e-04, 5.875e-05, 1.985e-04, 2.897e-04, -1.829e-05, 1.629e-04, 3.627e-05]
      - [-2.653e-04, -4.009e-04, 1.430e-02, -8.237e-07, -1.442e-02, -2.349e-02, -2.761e-03, -1.441e-02, -1.973e-02, -2.488e-03, -1.587e-02, -2.313e-02, -4.769e-04, -1.629e-02, -1.806e-02, 1.196e-03]
      - [3.486e-07, 1.187e-06, -8.237e-07, 1.432e-07, -9.774e-07, -6.149e-07, -1.808e-07, -8.323e-07, 4.710e-06, 1.750e-06, -1.683e-06, -3.739e-06, 1.675e-06, -6.931e-07, -2.879e-06, -3.253e-06]
      - [1.093e-04, -1.604e-07, -1.442e-02, -9.774e-07, 1.740e-02, 2.693e-02, 8.245e-04, 1.582e-02, 2.086e-02, 2.088e-03, 1.707e-02, 2.426e-02, -5.393e-04, 1.785e-02, 1.820e-02, -2.498e-03]
      - [2.780e-04, 9.434e-05, -2.349e-02, -6.149e-07, 2.693e-02, 3.262e-01, 1.445e-01, 2.579e-02, 3.359e-02, 8.286e-03, 2.674e-02, 3.246e-02, -1.816e-03, 2.846e-02, 3.051e-02, 9.705e-05]
      - [1.956e-04, 4.952e-05, -2.761e-03, -1.808e-07, 8.245e-04, 1.445e-01, 1.168e-01, 2.384e-03, 7.092e-03, 4.214e-03, 2.366e-03, 2.364e-03, 1.707e-03, 2.424e-03, 1.168e-03, 1.455e-03]
      - [3.807e-05, -1.205e-05, -1.441e-02, -8.323e-07, 1.582e-02, 2.579e-02, 2.384e-03, 1.904e-02, 2.794e-02, 1.994e-03, 1.731e-02, 2.419e-02, -1.343e-03, 1.827e-02, 1.897e-02, -2.419e-03]
      - [1.243e-04, -6.817e-05, -1.973e-02, 4.710e-06, 2.086e-02, 3.359e-02, 7.092e-03, 2.794e-02, 4.035e-01, 1.697e-01, 2.328e-02, 2.741e-02, 8.668e-04, 2.426e-02, 3.196e-02, -2.443e-03]
      - [1.121e-04, -1.310e-04, -2.488e-03, 1.750e-06, 2.088e-03, 8.286e-03, 4.214e-03, 1.994e-03, 1.697e-01, 1.463e-01, 2.907e-03, 1.620e-03, 2.155e-03, 2.312e-03, 8.057e-03, 2.519e-03]
      - [1.113e-04, 5.875e-05, -1.587e-02, -1.683e-06, 1.707e-02, 2.674e-02, 2.366e-03, 1.731e-02, 2.328e-02, 2.907e-03, 2.056e-02, 2.893e-02, -3.317e-03, 1.958e-02, 2.149e-02, -2.416e-03]
      - [4.650e-04, 1.985e-04, -2.313e-02, -3.739e-06, 2.426e-02, 3.246e-02, 2.364e-03, 2.419e-02, 2.741e-02, 1.620e-03, 2.893e-02, 4.292e-01, 1.684e-01, 2.745e-02, 2.986e-02, -7.274e-04]
      - [4.391e-04, 2.897e-04, -4.769e-04, 1.675e-06, -5.393e-04, -1.816e-03, 1.707e-03, -1.343e-03, 8.668e-04, 2.155e-03, -3.317e-03, 1.684e-01, 1.502e-01, -1.596e-03, -3.339e-03, 3.135e-03]
      - [5.611e-05, -1.829e-05, -1.629e-02, -6.931e-07, 1.785e-02, 2.846e-02, 2.424e-03, 1.827e-02, 2.426e-02, 2.312e-03, 1.958e-02, 2.745e-02, -1.596e-03, 2.384e-02, 2.955e-02, -4.695e-03]
      - [9.241e-05, 1.629e-04, -1.806e-02, -2.879e-06, 1.820e-02, 3.051e-02, 1.168e-03, 1.897e-02, 3.196e-02, 8.057e-03, 2.149e-02, 2.986e-02, -3.339e-03, 2.955e-02, 5.132e-01, 2.002e-01]
      - [2.491e-04, 3.627e-05, 1.196e-03, -3.253e-06, -2.498e-03, 9.705e-05, 1.455e-03, -2.419e-03, -2.443e-03, 2.519e-03, -2.416e-03, -7.274e-04, 3.135e-03, -4.695e-03, 2.002e-01, 2.015e-01]
