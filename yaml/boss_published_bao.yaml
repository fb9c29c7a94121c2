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
      - [3.262e-05, 4.003e-05, -1.950e-04, 3.937e-07, 5.663e-05, -1.787e-04, 1.373e-04, 2.031e-05, 6.588e-05, 1.686e-04, 7.852e-05, 8.340e-05, 3.688e-04, 3.093e-05, 1.308e-05, 3.004e-04]
      - [4.003e-05, 1.308e-04, -3.203e-04, 1.303e-06, 2.435e-05, -2.024e-04, 1.070e-04, -1.881e-05, -1.397e-04, 6.069e-05, 7.119e-05, -1.197e-04, 1.734e-04, -2.703e-05, 8.408e-05, 2.444e-04]
      - [-1.950e-04, -3.203e-04, 9.881e-03, -1.972e-06, -1.069e-02, -1.444e-02, 3.964e-04, -1.053e-02, -1.363e-02, -3.646e-03, -1.188e-02, -1.411e-02, -1.972e-03, -1.140e-02, -1.020e-02, 6.914e-05]
      - [3.937e-07, 1.303e-06, -1.972e-06, 1.434e-07, 1.533e-07, -7.026e-07, 1.066e-06, -4.701e-08, 3.852e-06, 3.738e-06, -1.100e-08, 3.414e-06, 5.299e-07, 6.878e-07, 7.054e-06, 3.688e-06]
      - [5.663e-05, 2.435e-05, -1.069e-02, 1.533e-07, 1.419e-02, 2.064e-02, -2.332e-03, 1.264e-02, 1.704e-02, 3.797e-03, 1.399e-02, 1.718e-02, 1.197e-03, 1.375e-02, 1.153e-02, -1.731e-03]
      - [-1.787e-04, -2.024e-04, -1.444e-02, -7.026e-07, 2.064e-02, 3.676e-01, 1.242e-01, 1.776e-02, 2.438e-02, 1.621e-03, 1.961e-02, 2.247e-02, 6.762e-03, 2.051e-02, 1.154e-02, -6.857e-03]
      - [1.373e-04, 1.070e-04, 3.964e-04, 1.066e-06, -2.332e-03, 1.242e-01, 1.024e-01, -1.698e-03, -3.419e-03, -9.313e-04, -1.522e-03, -4.264e-03, 2.715e-03, -1.166e-03, -1.999e-03, 2.005e-03]
      - [2.031e-05, -1.881e-05, -1.053e-02, -4.701e-08, 1.264e-02, 1.776e-02, -1.698e-03, 1.542e-02, 2.163e-02, 3.590e-03, 1.389e-02, 1.721e-02, 9.100e-04, 1.377e-02, 1.322e-02, -1.578e-03]
      - [6.588e-05, -1.397e-04, -1.363e-02, 3.852e-06, 1.704e-02, 2.438e-02, -3.419e-03, 2.163e-02, 4.339e-01, 1.571e-01, 1.808e-02, 1.786e-02, 8.126e-03, 1.793e-02, 1.236e-02, 1.773e-03]
      - [1.686e-04, 6.069e-05, -3.646e-03, 3.738e-06, 3.797e-03, 1.621e-03, -9.313e-04, 3.590e-03, 1.571e-01, 1.283e-01, 4.314e-03, 6.701e-03, 5.177e-03, 3.796e-03, -1.005e-03, 8.106e-04]
      - [7.852e-05, 7.119e-05, -1.188e-02, -1.100e-08, 1.399e-02, 1.961e-02, -1.522e-03, 1.389e-02, 1.808e-02, 4.314e-03, 1.698e-02, 2.166e-02, -1.250e-03, 1.507e-02, 1.405e-02, -1.540e-03]
      - [8.340e-05, -1.197e-04, -1.411e-02, 3.414e-06, 1.718e-02, 2.247e-02, -4.264e-03, 1.721e-02, 1.786e-02, 6.701e-03, 2.166e-02, 5.108e-01, 1.336e-01, 1.856e-02, 2.785e-02, 8.833e-03]
      - [3.688e-04, 1.734e-04, -1.972e-03, 5.299e-07, 1.197e-03, 6.762e-03, 2.715e-03, 9.100e-04, 8.126e-03, 5.177e-03, -1.250e-03, 1.336e-01, 1.237e-01, 6.469e-04, 5.286e-03, 7.785e-03]
      - [3.093e-05, -2.703e-05, -1.140e-02, 6.878e-07, 1.375e-02, 2.051e-02, -1.166e-03, 1.377e-02, 1.793e-02, 3.796e-03, 1.507e-02, 1.856e-02, 6.469e-04, 1.750e-02, 1.778e-02, -2.908e-03]
      - [1.308e-05, 8.408e-05, -1.020e-02, 7.054e-06, 1.153e-02, 1.154e-02, -1.999e-03, 1.322e-02, 1.236e-02, -1.005e-03, 1.405e-02, 2.785e-02, 5.286e-03, 1.778e-02, 5.543e-01, 1.483e-01]
      - [3.004e-04, 2.444e-04, 6.914e-05, 3.688e-06, -1.731e-03, -6.857e-03, 2.005e-03, -1.578e-03, 1.773e-03, 8.106e-04, -1.540e-03, 8.833e-03, 7.785e-03, -2.908e-03, 1.483e-01, 1.549e-01]
