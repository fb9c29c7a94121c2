# As boss_lcdm.yaml, with the mass of one neutrino varied.
# First install the data: cobaya-install yaml/boss_mnu.yaml -p cobaya_packages --skip-global

theory:
  classy:
    extra_args: {N_ur: 2.0328, N_ncdm: 1}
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
  m_ncdm:
    prior: {min: 0.0, max: 1.0} # in eV; oscillations demand at least 0.06
    ref: {dist: norm, loc: 0.15, scale: 0.03}
    proposal: 0.08
    latex: m_\nu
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

output: chains/boss_mnu

sampler:
  mcmc:
    Rminus1_stop: 0.03
    Rminus1_cl_stop: 0.3
    # The proposal covariance. Parameters that you add or remove need no change here.
    covmat_params: [omega_cdm, h, logA, omega_b, b1_ngc_z1, b2_ngc_z1, bG2_ngc_z1, b1_sgc_z1, b2_sgc_z1, bG2_sgc_z1, b1_ngc_z3, b2_ngc_z3, bG2_ngc_z3, b1_sgc_z3, b2_sgc_z3, bG2_sgc_z3]
    covmat:
      - [4.157e-05, 5.174e-05, -2.111e-04, 4.255e-07, 4.879e-05, 8.385e-05, 8.321e-05, -6.337e-06, -3.674e-05, 1.186e-04, 4.930e-05, 9.474e-05, 2.394e-04, -4.011e-06, -5.287e-05, 1.069e-04]
      - [5.174e-05, 1.849e-04, -3.538e-04, 1.388e-06, -4.900e-05, -2.045e-04, 2.317e-05, -1.391e-04, -1.463e-04, 1.090e-04, -3.279e-05, -8.145e-05, 2.199e-04, -1.033e-04, -1.175e-04, -7.471e-05]
      - [-2.111e-04, -3.538e-04, 1.315e-02, -2.250e-06, -1.307e-02, -2.248e-02, -1.971e-03, -1.344e-02, -2.042e-02, -1.771e-03, -1.424e-02, -2.259e-02, -2.082e-03, -1.453e-02, -1.452e-02, 1.961e-03]
      - [4.255e-07, 1.388e-06, -2.250e-06, 1.450e-07, 3.250e-07, -3.164e-07, 9.673e-07, -2.321e-07, 5.037e-06, 4.023e-06, 1.176e-07, 1.412e-06, -5.952e-07, 6.524e-07, 8.321e-06, 3.415e-06]
      - [4.879e-05, -4.900e-05, -1.307e-02, 3.250e-07, 1.565e-02, 2.601e-02, 6.375e-04, 1.471e-02, 2.309e-02, 1.730e-03, 1.532e-02, 2.431e-02, 1.528e-03, 1.587e-02, 1.547e-02, -2.425e-03]
      - [8.385e-05, -2.045e-04, -2.248e-02, -3.164e-07, 2.601e-02, 2.621e-01, 1.072e-01, 2.489e-02, 4.207e-02, 3.153e-03, 2.600e-02, 4.259e-02, 8.874e-03, 2.756e-02, 2.175e-02, -6.576e-03]
      - [8.321e-05, 2.317e-05, -1.971e-03, 9.673e-07, 6.375e-04, 1.072e-01, 8.465e-02, 1.492e-03, 1.562e-03, -1.186e-04, 1.736e-03, 1.605e-03, 1.818e-03, 2.046e-03, 2.362e-04, 3.785e-04]
      - [-6.337e-06, -1.391e-04, -1.344e-02, -2.321e-07, 1.471e-02, 2.489e-02, 1.492e-03, 1.834e-02, 2.745e-02, 5.914e-04, 1.599e-02, 2.569e-02, 1.536e-03, 1.670e-02, 1.775e-02, -2.068e-03]
      - [-3.674e-05, -1.463e-04, -2.042e-02, 5.037e-06, 2.309e-02, 4.207e-02, 1.562e-03, 2.745e-02, 4.130e-01, 1.629e-01, 2.420e-02, 3.319e-02, 5.860e-03, 2.532e-02, 2.043e-02, -1.358e-03]
      - [1.186e-04, 1.090e-04, -1.771e-03, 4.023e-06, 1.730e-03, 3.153e-03, -1.186e-04, 5.914e-04, 1.629e-01, 1.279e-01, 1.628e-03, 1.854e-03, 3.185e-03, 1.324e-03, -5.166e-03, -9.875e-04]
      - [4.930e-05, -3.279e-05, -1.424e-02, 1.176e-07, 1.532e-02, 2.600e-02, 1.736e-03, 1.599e-02, 2.420e-02, 1.628e-03, 1.816e-02, 2.851e-02, -8.887e-05, 1.722e-02, 1.761e-02, -2.516e-03]
      - [9.474e-05, -8.145e-05, -2.259e-02, 1.412e-06, 2.431e-02, 4.259e-02, 1.605e-03, 2.569e-02, 3.319e-02, 1.854e-03, 2.851e-02, 4.055e-01, 1.501e-01, 2.771e-02, 3.609e-02, 5.082e-03]
      - [2.394e-04, 2.199e-04, -2.082e-03, -5.952e-07, 1.528e-03, 8.874e-03, 1.818e-03, 1.536e-03, 5.860e-03, 3.185e-03, -8.887e-05, 1.501e-01, 1.215e-01, 1.412e-03, 6.225e-03, 4.958e-03]
      - [-4.011e-06, -1.033e-04, -1.453e-02, 6.524e-07, 1.587e-02, 2.756e-02, 2.046e-03, 1.670e-02, 2.532e-02, 1.324e-03, 1.722e-02, 2.771e-02, 1.412e-03, 2.083e-02, 2.264e-02, -4.459e-03]
      - [-5.287e-05, -1.175e-04, -1.452e-02, 8.321e-06, 1.547e-02, 2.175e-02, 2.362e-04, 1.775e-02, 2.043e-02, -5.166e-03, 1.761e-02, 3.609e-02, 6.225e-03, 2.264e-02, 4.812e-01, 1.750e-01]
      - [1.069e-04, -7.471e-05, 1.961e-03, 3.415e-06, -2.425e-03, -6.576e-03, 3.785e-04, -2.068e-03, -1.358e-03, -9.875e-04, -2.516e-03, 5.082e-03, 4.958e-03, -4.459e-03, 1.750e-01, 1.676e-01]
