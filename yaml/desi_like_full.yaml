# The recommended analysis of DESI's red galaxies (docs/validation.md): all multipoles of P and of the
# one-loop B, with reconstructed BAO. The data are synthetic, have no noise, and are made on first use.
# The truth is the centre of each `ref` below. For your own data, change `dataset`, and run
# `eft-bispectrum check` on the input before you publish.

theory:
  classy:
    extra_args: {N_ur: 2.0328, N_ncdm: 1, m_ncdm: 0.06}
  eft_bispectrum_like.OneLoopTheory:
    surrogate: true # false runs CLASS at every step

likelihood:
  eft_bispectrum_like.GalaxyLikelihood:
    dataset: desi_like_full
    cuts:
      P0: 0.15 # At 0.2 σ8 is 10% narrower, but on particle-mesh boxes it is 0.7σ high.
      P2: 0.15
      P4: 0.15
      B0: 0.15
      B2: 0.15 # about each of the three sides
      B4: 0.15
    damping: 6 # Mpc/h, the default
    compress: true # so that a few hundred mocks would do for the covariance

params:
  omega_cdm:
    prior: {min: 0.05, max: 0.25}
    ref: {dist: norm, loc: 0.12, scale: 0.003}
    proposal: 0.003
    latex: \omega_\mathrm{cdm}
  h:
    prior: {min: 0.5, max: 0.9}
    ref: {dist: norm, loc: 0.6736, scale: 0.005}
    proposal: 0.005
    latex: h
  logA:
    prior: {min: 1.5, max: 4.0}
    ref: {dist: norm, loc: 3.0364, scale: 0.05}
    proposal: 0.05
    latex: \ln(10^{10} A_\mathrm{s})
    drop: true
  A_s:
    value: "lambda logA: 1e-10 * np.exp(logA)"
    latex: A_\mathrm{s}
  omega_b: # the error of big-bang nucleosynthesis
    prior: {dist: norm, loc: 0.02237, scale: 0.00055}
    ref: {dist: norm, loc: 0.02237, scale: 0.0003}
    proposal: 0.0004
    latex: \omega_\mathrm{b}
  n_s: # ten times Planck's error
    prior: {dist: norm, loc: 0.9649, scale: 0.042}
    ref: {dist: norm, loc: 0.9649, scale: 0.01}
    proposal: 0.02
    latex: n_\mathrm{s}
  sigma8:
    latex: \sigma_8
  Omega_m:
    latex: \Omega_\mathrm{m}

output: chains/desi_like_full

sampler:
  mcmc:
    Rminus1_stop: 0.03
    Rminus1_cl_stop: 0.3
    # The proposal covariance. Parameters that you add or remove need no change here.
    covmat_params: [omega_cdm, h, logA, omega_b, n_s, b1_lrg1, b2_lrg1, bG2_lrg1, b1_lrg2, b2_lrg2, bG2_lrg2, b1_lrg3, b2_lrg3, bG2_lrg3]
    covmat:
      - [2.187e-05, 1.970e-05, -1.942e-04, 9.627e-07, -6.992e-05, 6.620e-05, 1.672e-04, 9.557e-05, 6.767e-05, 1.634e-04, 9.965e-05, 8.183e-05, 1.307e-04, 2.470e-05]
      - [1.970e-05, 4.371e-05, -1.539e-04, 2.605e-06, -4.705e-05, 2.042e-05, 1.178e-04, 7.693e-05, 1.550e-05, 3.148e-05, 3.237e-05, 2.450e-05, 8.755e-05, 5.866e-05]
      - [-1.942e-04, -1.539e-04, 8.163e-03, -4.257e-06, 1.323e-03, -7.136e-03, -7.534e-03, -2.101e-04, -7.594e-03, -1.013e-02, -1.083e-03, -8.327e-03, -1.190e-02, 6.923e-04]
      - [9.627e-07, 2.605e-06, -4.257e-06, 3.020e-07, -1.393e-06, -1.327e-06, 3.450e-06, 7.382e-08, -1.824e-06, -3.055e-06, -1.180e-06, -2.025e-06, 2.562e-06, 4.889e-06]
      - [-6.992e-05, -4.705e-05, 1.323e-03, -1.393e-06, 8.110e-04, -4.631e-04, 2.255e-04, 7.006e-04, -4.782e-04, -4.270e-05, 5.417e-04, -5.140e-04, 7.720e-04, 1.179e-03]
      - [6.620e-05, 2.042e-05, -7.136e-03, -1.327e-06, -4.631e-04, 8.344e-03, 1.075e-02, 1.544e-03, 7.833e-03, 1.080e-02, 1.337e-03, 8.582e-03, 1.373e-02, 2.219e-04]
      - [1.672e-04, 1.178e-04, -7.534e-03, 3.450e-06, 2.255e-04, 1.075e-02, 1.541e-01, 8.333e-02, 8.623e-03, 1.073e-02, 2.110e-03, 9.367e-03, 1.932e-02, 3.858e-03]
      - [9.557e-05, 7.693e-05, -2.101e-04, 7.382e-08, 7.006e-04, 1.544e-03, 8.333e-02, 7.412e-02, 6.907e-04, 1.064e-03, 7.203e-04, 6.355e-04, 1.899e-03, 1.693e-03]
      - [6.767e-05, 1.550e-05, -7.594e-03, -1.824e-06, -4.782e-04, 7.833e-03, 8.623e-03, 6.907e-04, 9.184e-03, 1.397e-02, 2.248e-03, 9.132e-03, 1.446e-02, 2.518e-04]
      - [1.634e-04, 3.148e-05, -1.013e-02, -3.055e-06, -4.270e-05, 1.080e-02, 1.073e-02, 1.064e-03, 1.397e-02, 1.629e-01, 8.629e-02, 1.263e-02, 1.830e-02, 8.434e-04]
      - [9.965e-05, 3.237e-05, -1.083e-03, -1.180e-06, 5.417e-04, 1.337e-03, 2.110e-03, 7.203e-04, 2.248e-03, 8.629e-02, 7.379e-02, 1.720e-03, 3.538e-03, 1.335e-03]
      - [8.183e-05, 2.450e-05, -8.327e-03, -2.025e-06, -5.140e-04, 8.582e-03, 9.367e-03, 6.355e-04, 9.132e-03, 1.263e-02, 1.720e-03, 1.064e-02, 1.818e-02, 3.996e-04]
      - [1.307e-04, 8.755e-05, -1.190e-02, 2.562e-06, 7.720e-04, 1.373e-02, 1.932e-02, 1.899e-03, 1.446e-02, 1.830e-02, 3.538e-03, 1.818e-02, 1.904e-01, 8.639e-02]
      - [2.470e-05, 5.866e-05, 6.923e-04, 4.889e-06, 1.179e-03, 2.219e-04, 3.858e-03, 1.693e-03, 2.518e-04, 8.434e-04, 1.335e-03, 3.996e-04, 8.639e-02, 7.474e-02]
