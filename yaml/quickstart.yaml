# One-loop P0, P2, P4 and B0 of the synthetic survey that comes with the package. No download.
# The data have no noise, and were made with omega_cdm = 0.119, h = 0.676 and logA = 3.045.

theory:
  classy:
  eft_bispectrum_like.OneLoopTheory:
    surrogate: true # false runs CLASS at every step

likelihood:
  eft_bispectrum_like.GalaxyLikelihood:
    dataset: synthetic

params:
  omega_cdm:
    prior: {min: 0.05, max: 0.25}
    ref: {dist: norm, loc: 0.119, scale: 0.004}
    proposal: 0.004
    latex: \omega_\mathrm{cdm}
  h:
    prior: {min: 0.5, max: 0.9}
    ref: {dist: norm, loc: 0.676, scale: 0.006}
    proposal: 0.006
    latex: h
  logA:
    prior: {min: 1.5, max: 4.0}
    ref: {dist: norm, loc: 3.04, scale: 0.05}
    proposal: 0.05
    latex: \ln(10^{10} A_\mathrm{s})
    drop: true
  A_s:
    value: "lambda logA: 1e-10 * np.exp(logA)"
    latex: A_\mathrm{s}
  omega_b: 0.0224
  n_s: 0.965
  sigma8:
    latex: \sigma_8
  Omega_m:
    latex: \Omega_\mathrm{m}
  S8:
    latex: S_8

output: chains/quickstart

sampler:
  mcmc:
    Rminus1_stop: 0.05
    Rminus1_cl_stop: 0.3
    # The proposal covariance. Parameters that you add or remove need no change here.
    covmat_params: [omega_cdm, h, logA, b1_lrg, b2_lrg, bG2_lrg]
    covmat:
      - [6.781e-05, 5.757e-05, -5.538e-04, 3.623e-04, 9.361e-04, 5.089e-04]
      - [5.757e-05, 2.186e-04, -5.817e-04, 1.381e-04, 1.494e-04, 2.024e-05]
      - [-5.538e-04, -5.817e-04, 2.574e-02, -2.654e-02, -2.826e-02, -4.829e-03]
      - [3.623e-04, 1.381e-04, -2.654e-02, 2.979e-02, 3.217e-02, 4.096e-03]
      - [9.361e-04, 1.494e-04, -2.826e-02, 3.217e-02, 2.800e-01, 1.261e-01]
      - [5.089e-04, 2.024e-05, -4.829e-03, 4.096e-03, 1.261e-01, 1.021e-01]
