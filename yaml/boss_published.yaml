# BOSS DR12 as in arXiv:2112.04515, with its counterterms and priors but without reconstructed BAO:
# P0, P2, P4 to k = 0.20, Q0 to 0.40 and the tree-level B0 to 0.08 h/Mpc.
# First install the data: cobaya-install yaml/boss_published.yaml -p cobaya_packages --skip-global

theory:
  classy:
    extra_args: {N_ur: 2.0328, N_ncdm: 1, m_ncdm: 0.06}
  eft_bispectrum_like.OneLoopTheory:
    surrogate: true # false runs CLASS at every step

likelihood:
  eft_bispectrum_like.GalaxyLikelihood:
    dataset: boss_dr12
    preset: published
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

output: chains/boss_published

sampler:
  mcmc:
    Rminus1_stop: 0.03
    Rminus1_cl_stop: 0.3
    # The proposal covariance. Parameters that you add or remove need no change here.
    covmat_params: [omega_cdm, h, logA, omega_b, b1_ngc_z1, b2_ngc_z1, bG2_ngc_z1, b1_sgc_z1, b2_sgc_z1, bG2_sgc_z1, b1_ngc_z3, b2_ngc_z3, bG2_ngc_z3, b1_sgc_z3, b2_sgc_z3, bG2_sgc_z3]
    covmat:
      - [3.258e-05, 4.004e-05, -1.950e-04, 3.937e-07, 5.658e-05, -1.894e-04, 1.378e-04, 2.034e-05, 5.490e-05, 1.695e-04, 7.840e-05, 6.477e-05, 3.697e-04, 3.083e-05, -5.722e-06, 3.033e-04]
      - [4.004e-05, 1.307e-04, -3.207e-04, 1.303e-06, 2.596e-05, -1.930e-04, 1.040e-04, -1.736e-05, -1.284e-04, 5.764e-05, 7.277e-05, -1.019e-04, 1.691e-04, -2.548e-05, 1.043e-04, 2.395e-04]
      - [-1.950e-04, -3.207e-04, 9.887e-03, -1.977e-06, -1.070e-02, -1.439e-02, 3.869e-04, -1.054e-02, -1.358e-02, -3.666e-03, -1.189e-02, -1.405e-02, -2.000e-03, -1.141e-02, -1.013e-02, 3.820e-05]
      - [3.937e-07, 1.303e-06, -1.977e-06, 1.435e-07, 1.636e-07, -6.745e-07, 1.063e-06, -3.576e-08, 3.892e-06, 3.734e-06, -2.277e-09, 3.433e-06, 5.212e-07, 6.992e-07, 7.100e-06, 3.682e-06]
      - [5.658e-05, 2.596e-05, -1.070e-02, 1.636e-07, 1.420e-02, 2.060e-02, -2.325e-03, 1.264e-02, 1.700e-02, 3.819e-03, 1.400e-02, 1.713e-02, 1.231e-03, 1.376e-02, 1.148e-02, -1.700e-03]
      - [-1.894e-04, -1.930e-04, -1.439e-02, -6.745e-07, 2.060e-02, 3.677e-01, 1.240e-01, 1.773e-02, 2.433e-02, 1.565e-03, 1.956e-02, 2.248e-02, 6.603e-03, 2.048e-02, 1.168e-02, -6.984e-03]
      - [1.378e-04, 1.040e-04, 3.869e-04, 1.063e-06, -2.325e-03, 1.240e-01, 1.025e-01, -1.685e-03, -3.438e-03, -8.997e-04, -1.507e-03, -4.342e-03, 2.732e-03, -1.147e-03, -2.107e-03, 2.030e-03]
      - [2.034e-05, -1.736e-05, -1.054e-02, -3.576e-08, 1.264e-02, 1.773e-02, -1.685e-03, 1.543e-02, 2.159e-02, 3.602e-03, 1.390e-02, 1.718e-02, 9.424e-04, 1.378e-02, 1.318e-02, -1.548e-03]
      - [5.490e-05, -1.284e-04, -1.358e-02, 3.892e-06, 1.700e-02, 2.433e-02, -3.438e-03, 2.159e-02, 4.336e-01, 1.569e-01, 1.804e-02, 1.754e-02, 7.969e-03, 1.789e-02, 1.217e-02, 1.689e-03]
      - [1.695e-04, 5.764e-05, -3.666e-03, 3.734e-06, 3.819e-03, 1.565e-03, -8.997e-04, 3.602e-03, 1.569e-01, 1.283e-01, 4.340e-03, 6.553e-03, 5.226e-03, 3.819e-03, -1.176e-03, 8.594e-04]
      - [7.840e-05, 7.277e-05, -1.189e-02, -2.277e-09, 1.400e-02, 1.956e-02, -1.507e-03, 1.390e-02, 1.804e-02, 4.340e-03, 1.699e-02, 2.161e-02, -1.227e-03, 1.508e-02, 1.401e-02, -1.505e-03]
      - [6.477e-05, -1.019e-04, -1.405e-02, 3.433e-06, 1.713e-02, 2.248e-02, -4.342e-03, 1.718e-02, 1.754e-02, 6.553e-03, 2.161e-02, 5.103e-01, 1.331e-01, 1.852e-02, 2.782e-02, 8.671e-03]
      - [3.697e-04, 1.691e-04, -2.000e-03, 5.212e-07, 1.231e-03, 6.603e-03, 2.732e-03, 9.424e-04, 7.969e-03, 5.226e-03, -1.227e-03, 1.331e-01, 1.237e-01, 6.866e-04, 4.972e-03, 7.877e-03]
      - [3.083e-05, -2.548e-05, -1.141e-02, 6.992e-07, 1.376e-02, 2.048e-02, -1.147e-03, 1.378e-02, 1.789e-02, 3.819e-03, 1.508e-02, 1.852e-02, 6.866e-04, 1.751e-02, 1.774e-02, -2.882e-03]
      - [-5.722e-06, 1.043e-04, -1.013e-02, 7.100e-06, 1.148e-02, 1.168e-02, -2.107e-03, 1.318e-02, 1.217e-02, -1.176e-03, 1.401e-02, 2.782e-02, 4.972e-03, 1.774e-02, 5.541e-01, 1.479e-01]
      - [3.033e-04, 2.395e-04, 3.820e-05, 3.682e-06, -1.700e-03, -6.984e-03, 2.030e-03, -1.548e-03, 1.689e-03, 8.594e-04, -1.505e-03, 8.671e-03, 7.877e-03, -2.882e-03, 1.479e-01, 1.550e-01]
