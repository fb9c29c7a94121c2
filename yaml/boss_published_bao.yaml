# BOSS DR12 as in arXiv:2112.04515, with its counterterms and priors: reconstructed BAO,
# P0, P2, P4 to k = 0.20, Q0 to 0.40 and the tree-level B0 to 0.08 h/Mpc.
# First install the data: cobaya-install yaml/boss_published_bao.yaml -p cobaya_packages --skip-global

theory:
  classy:
    extra_args: {N_ur: 2.0328, N_ncdm: 1, m_ncdm: 0.06}
  eft_bispectrum_like.OneLoopTheory:
    surrogate: true # false runs CLASS at every step

likelihood:
  eft_bispectrum_like.GalaxyLikelihood:
    dataset: boss_dr12
    preset: published
    bao: true
    bispectrum: tree
    cuts: {Q0: 0.4}
    mock_correction: none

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
    ref: {dist: norm, loc: 2.7, scale: 0.05}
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

output: chains/boss_published_bao

sampler:
  mcmc:
    Rminus1_stop: 0.03
    Rminus1_cl_stop: 0.3
    # The proposal covariance. Parameters that you add or remove need no change here.
    covmat_params: [omega_cdm, h, logA, omega_b, b1_ngc_z1, b2_ngc_z1, bG2_ngc_z1, b1_sgc_z1, b2_sgc_z1, bG2_sgc_z1, b1_ngc_z3, b2_ngc_z3, bG2_ngc_z3, b1_sgc_z3, b2_sgc_z3, bG2_sgc_z3]
    covmat:
      - [3.088e-05, 2.931e-05, -1.934e-04, 3.109e-07, 8.903e-05, -8.292e-06, 1.408e-04, 4.506e-05, 2.152e-04, 2.325e-04, 9.544e-05, 2.248e-04, 3.714e-04, 6.789e-05, 1.853e-04, 2.827e-04]
      - [2.931e-05, 7.705e-05, -2.587e-04, 1.088e-06, 8.800e-05, -1.025e-05, 8.602e-05, 7.021e-05, 1.607e-04, 1.302e-04, 1.082e-04, 2.397e-04, 3.719e-04, 8.227e-05, 1.726e-04, 1.037e-04]
      - [-1.934e-04, -2.587e-04, 9.565e-03, -2.876e-06, -1.045e-02, -1.316e-02, 1.201e-03, -1.015e-02, -1.456e-02, -4.484e-03, -1.150e-02, -1.452e-02, -2.301e-03, -1.101e-02, -1.021e-02, 1.400e-04]
      - [3.109e-07, 1.088e-06, -2.876e-06, 1.364e-07, 1.588e-06, 6.778e-06, 2.316e-06, 2.750e-06, 7.197e-06, -1.027e-06, 1.735e-06, 8.751e-06, 7.244e-06, 1.628e-06, 2.749e-06, -3.019e-07]
      - [8.903e-05, 8.800e-05, -1.045e-02, 1.588e-06, 1.362e-02, 1.851e-02, -2.906e-03, 1.197e-02, 1.680e-02, 4.413e-03, 1.333e-02, 1.635e-02, 1.154e-03, 1.288e-02, 1.243e-02, -7.797e-04]
      - [-8.292e-06, -1.025e-05, -1.316e-02, 6.778e-06, 1.851e-02, 3.484e-01, 1.203e-01, 1.581e-02, 1.768e-02, -9.451e-05, 1.703e-02, 2.751e-02, 7.505e-03, 1.681e-02, 1.061e-02, -9.325e-04]
      - [1.408e-04, 8.602e-05, 1.201e-03, 2.316e-06, -2.906e-03, 1.203e-01, 1.020e-01, -2.199e-03, -8.332e-03, -3.501e-03, -2.278e-03, -4.574e-04, 3.190e-03, -2.207e-03, 2.241e-03, 4.013e-03]
      - [4.506e-05, 7.021e-05, -1.015e-02, 2.750e-06, 1.197e-02, 1.581e-02, -2.199e-03, 1.448e-02, 2.127e-02, 4.188e-03, 1.316e-02, 1.547e-02, 3.606e-04, 1.274e-02, 1.078e-02, -2.015e-03]
      - [2.152e-04, 1.607e-04, -1.456e-02, 7.197e-06, 1.680e-02, 1.768e-02, -8.332e-03, 2.127e-02, 4.199e-01, 1.526e-01, 1.827e-02, 2.910e-02, 1.045e-02, 1.660e-02, -7.833e-04, -9.710e-03]
      - [2.325e-04, 1.302e-04, -4.484e-03, -1.027e-06, 4.413e-03, -9.451e-05, -3.501e-03, 4.188e-03, 1.526e-01, 1.244e-01, 4.777e-03, 1.029e-02, 6.283e-03, 3.396e-03, -5.247e-03, -1.843e-03]
      - [9.544e-05, 1.082e-04, -1.150e-02, 1.735e-06, 1.333e-02, 1.703e-02, -2.278e-03, 1.316e-02, 1.827e-02, 4.777e-03, 1.631e-02, 2.230e-02, -8.978e-04, 1.414e-02, 1.325e-02, -6.475e-04]
      - [2.248e-04, 2.397e-04, -1.452e-02, 8.751e-06, 1.635e-02, 2.751e-02, -4.574e-04, 1.547e-02, 2.910e-02, 1.029e-02, 2.230e-02, 5.043e-01, 1.324e-01, 1.743e-02, 2.889e-02, 1.300e-02]
      - [3.714e-04, 3.719e-04, -2.301e-03, 7.244e-06, 1.154e-03, 7.505e-03, 3.190e-03, 3.606e-04, 1.045e-02, 6.283e-03, -8.978e-04, 1.324e-01, 1.221e-01, 5.340e-04, 6.896e-03, 7.523e-03]
      - [6.789e-05, 8.227e-05, -1.101e-02, 1.628e-06, 1.288e-02, 1.681e-02, -2.207e-03, 1.274e-02, 1.660e-02, 3.396e-03, 1.414e-02, 1.743e-02, 5.340e-04, 1.651e-02, 1.780e-02, -2.516e-03]
      - [1.853e-04, 1.726e-04, -1.021e-02, 2.749e-06, 1.243e-02, 1.061e-02, 2.241e-03, 1.078e-02, -7.833e-04, -5.247e-03, 1.325e-02, 2.889e-02, 6.896e-03, 1.780e-02, 5.435e-01, 1.497e-01]
      - [2.827e-04, 1.037e-04, 1.400e-04, -3.019e-07, -7.797e-04, -9.325e-04, 4.013e-03, -2.015e-03, -9.710e-03, -1.843e-03, -6.475e-04, 1.300e-02, 7.523e-03, -2.516e-03, 1.497e-01, 1.532e-01]
