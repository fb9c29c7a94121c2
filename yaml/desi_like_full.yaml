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
