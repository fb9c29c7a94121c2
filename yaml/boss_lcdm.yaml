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
      - [4.617e-05, 5.060e-05, -2.688e-04, 3.915e-07, 9.938e-05, 2.239e-04, 1.052e-04, 5.078e-05, 2.415e-04, 2.366e-04, 1.239e-04, 3.669e-04, 4.298e-04, 5.858e-05, 1.721e-04, 3.272e-04]
      - [5.060e-05, 1.756e-04, -4.169e-04, 1.214e-06, 8.957e-06, -7.699e-05, -1.184e-04, -1.305e-05, 7.689e-05, 1.564e-04, 8.852e-05, 3.148e-04, 4.778e-04, -5.139e-06, 1.935e-04, 1.544e-04]
      - [-2.688e-04, -4.169e-04, 1.356e-02, -3.001e-06, -1.351e-02, -1.966e-02, -8.186e-04, -1.358e-02, -1.765e-02, -1.416e-03, -1.488e-02, -2.214e-02, -9.658e-04, -1.535e-02, -1.469e-02, 3.124e-03]
      - [3.915e-07, 1.214e-06, -3.001e-06, 1.402e-07, 1.566e-06, 7.329e-06, 4.422e-06, 1.611e-06, -2.092e-06, -1.344e-06, 1.988e-06, -3.399e-06, -7.729e-06, 7.277e-07, 1.081e-05, 6.533e-06]
      - [9.938e-05, 8.957e-06, -1.351e-02, 1.566e-06, 1.638e-02, 2.262e-02, -1.118e-03, 1.484e-02, 1.960e-02, 1.719e-03, 1.594e-02, 2.307e-02, -9.221e-04, 1.681e-02, 1.656e-02, -4.369e-03]
      - [2.239e-04, -7.699e-05, -1.966e-02, 7.329e-06, 2.262e-02, 3.081e-01, 1.360e-01, 2.204e-02, 2.535e-02, 1.655e-03, 2.339e-02, 3.559e-02, -3.552e-04, 2.284e-02, 2.563e-02, -1.794e-03]
      - [1.052e-04, -1.184e-04, -8.186e-04, 4.422e-06, -1.118e-03, 1.360e-01, 1.094e-01, 9.535e-04, 9.390e-04, -1.049e-03, 9.183e-04, 1.822e-03, 6.238e-04, 3.242e-04, 3.488e-03, 1.650e-03]
      - [5.078e-05, -1.305e-05, -1.358e-02, 1.611e-06, 1.484e-02, 2.204e-02, 9.535e-04, 1.828e-02, 2.407e-02, -8.008e-04, 1.611e-02, 2.275e-02, -1.379e-03, 1.700e-02, 1.581e-02, -4.571e-03]
      - [2.415e-04, 7.689e-05, -1.765e-02, -2.092e-06, 1.960e-02, 2.535e-02, 9.390e-04, 2.407e-02, 3.820e-01, 1.603e-01, 2.065e-02, 2.866e-02, -7.068e-03, 2.210e-02, 3.668e-02, 3.701e-03]
      - [2.366e-04, 1.564e-04, -1.416e-03, -1.344e-06, 1.719e-03, 1.655e-03, -1.049e-03, -8.008e-04, 1.603e-01, 1.432e-01, 1.102e-03, 3.923e-03, -9.438e-04, 7.923e-04, 6.996e-03, 3.245e-03]
      - [1.239e-04, 8.852e-05, -1.488e-02, 1.988e-06, 1.594e-02, 2.339e-02, 9.183e-04, 1.611e-02, 2.065e-02, 1.102e-03, 1.913e-02, 2.776e-02, -3.108e-03, 1.816e-02, 1.709e-02, -4.414e-03]
      - [3.669e-04, 3.148e-04, -2.214e-02, -3.399e-06, 2.307e-02, 3.559e-02, 1.822e-03, 2.275e-02, 2.866e-02, 3.923e-03, 2.776e-02, 4.105e-01, 1.577e-01, 2.377e-02, 2.106e-02, 1.183e-04]
      - [4.298e-04, 4.778e-04, -9.658e-04, -7.729e-06, -9.221e-04, -3.552e-04, 6.238e-04, -1.379e-03, -7.068e-03, -9.438e-04, -3.108e-03, 1.577e-01, 1.499e-01, -3.000e-03, 2.482e-03, 8.302e-03]
      - [5.858e-05, -5.139e-06, -1.535e-02, 7.277e-07, 1.681e-02, 2.284e-02, 3.242e-04, 1.700e-02, 2.210e-02, 7.923e-04, 1.816e-02, 2.377e-02, -3.000e-03, 2.263e-02, 2.459e-02, -7.332e-03]
      - [1.721e-04, 1.935e-04, -1.469e-02, 1.081e-05, 1.656e-02, 2.563e-02, 3.488e-03, 1.581e-02, 3.668e-02, 6.996e-03, 1.709e-02, 2.106e-02, 2.482e-03, 2.459e-02, 4.923e-01, 1.901e-01]
      - [3.272e-04, 1.544e-04, 3.124e-03, 6.533e-06, -4.369e-03, -1.794e-03, 1.650e-03, -4.571e-03, 3.701e-03, 3.245e-03, -4.414e-03, 1.183e-04, 8.302e-03, -7.332e-03, 1.901e-01, 1.966e-01]
