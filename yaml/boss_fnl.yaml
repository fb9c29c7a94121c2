# Primordial non-Gaussianity from BOSS DR12 with the one-loop B0, at the Planck 2018 cosmology.
# To vary the cosmology too, take its parameters and `surrogate: true` from boss_lcdm.yaml.
# First install the data: cobaya-install yaml/boss_fnl.yaml -p cobaya_packages --skip-global

theory:
  classy:
    extra_args: {N_ur: 2.0328, N_ncdm: 1, m_ncdm: 0.06}
  eft_bispectrum_like.OneLoopTheory:

likelihood:
  eft_bispectrum_like.GalaxyLikelihood:
    dataset: boss_dr12
    fnl: [equil, ortho, local] # adds fNL_equil, fNL_ortho and fNL_local
    orthogonal_template: full # Senatore, Smith and Zaldarriaga; or separable, as in Planck

params:
  omega_cdm: 0.12
  omega_b: 0.02237
  h: 0.6736
  A_s: 2.099e-9
  n_s: 0.9649
  fNL_equil:
    prior: {min: -5000, max: 5000}
    ref: {dist: norm, loc: 0, scale: 200}
    proposal: 200
  fNL_ortho:
    prior: {min: -5000, max: 5000}
    ref: {dist: norm, loc: 0, scale: 70}
    proposal: 70
  fNL_local:
    prior: {min: -500, max: 500}
    ref: {dist: norm, loc: 0, scale: 15}
    proposal: 15

output: chains/boss_fnl

sampler:
  mcmc:
    Rminus1_stop: 0.03
    Rminus1_cl_stop: 0.3
    # The proposal covariance. Parameters that you add or remove need no change here.
    covmat_params: [fNL_equil, fNL_ortho, fNL_local, b1_ngc_z1, b2_ngc_z1, bG2_ngc_z1, b1_sgc_z1, b2_sgc_z1, bG2_sgc_z1, b1_ngc_z3, b2_ngc_z3, bG2_ngc_z3, b1_sgc_z3, b2_sgc_z3, bG2_sgc_z3]
    covmat:
      - [2.151e+05, -1.940e+04, 3.746e+03, -7.313e+00, -8.394e+01, 1.745e+01, -3.465e+00, -4.110e+01, 4.026e+01, -6.407e+00, -6.568e+01, 2.913e+01, -7.218e+00, -2.660e+01, 5.731e+01]
      - [-1.940e+04, 1.475e+04, -4.507e+02, 8.201e-01, 2.762e+01, 7.903e+00, 1.725e-01, 1.144e+01, 6.687e-01, 1.013e+00, 2.016e+01, 4.897e+00, 5.168e-01, -2.583e+00, -6.921e+00]
      - [3.746e+03, -4.507e+02, 1.865e+03, -1.023e+00, -3.019e+00, -2.530e-02, -1.041e+00, -1.721e+00, 3.690e-01, -1.502e+00, -4.401e+00, -1.735e-03, -1.338e+00, -1.408e+00, -6.448e-01]
      - [-7.313e+00, 8.201e-01, -1.023e+00, 2.653e-03, 6.147e-03, -1.733e-03, 5.903e-04, -6.792e-05, -2.123e-03, 8.143e-04, 4.199e-03, -2.763e-05, 8.850e-04, 5.419e-05, -2.650e-03]
      - [-8.394e+01, 2.762e+01, -3.019e+00, 6.147e-03, 2.200e-01, 7.282e-02, 2.364e-03, 2.044e-02, -1.264e-02, 4.843e-03, 6.689e-02, 3.891e-03, 3.350e-03, -9.247e-03, -2.298e-02]
      - [1.745e+01, 7.903e+00, -2.530e-02, -1.733e-03, 7.282e-02, 6.834e-02, 2.367e-04, -1.960e-03, 4.032e-03, 4.823e-04, 1.496e-02, 8.239e-03, -4.058e-04, -2.945e-03, 9.425e-03]
      - [-3.465e+00, 1.725e-01, -1.041e+00, 5.903e-04, 2.364e-03, 2.367e-04, 3.852e-03, 4.696e-03, -2.182e-03, 7.765e-04, 3.790e-03, 6.861e-04, 7.723e-04, 2.405e-03, 1.520e-03]
      - [-4.110e+01, 1.144e+01, -1.721e+00, -6.792e-05, 2.044e-02, -1.960e-03, 4.696e-03, 3.008e-01, 9.574e-02, 1.463e-03, 3.372e-02, 9.830e-03, 1.571e-03, 2.417e-02, 7.932e-03]
      - [4.026e+01, 6.687e-01, 3.690e-01, -2.123e-03, -1.264e-02, 4.032e-03, -2.182e-03, 9.574e-02, 9.916e-02, -9.507e-04, -9.174e-03, 9.149e-03, -1.362e-03, -6.725e-03, 1.365e-02]
      - [-6.407e+00, 1.013e+00, -1.502e+00, 8.143e-04, 4.843e-03, 4.823e-04, 7.765e-04, 1.463e-03, -9.507e-04, 2.927e-03, 4.883e-03, -2.282e-03, 1.308e-03, 4.720e-04, -9.904e-04]
      - [-6.568e+01, 2.016e+01, -4.401e+00, 4.199e-03, 6.689e-02, 1.496e-02, 3.790e-03, 3.372e-02, -9.174e-03, 4.883e-03, 3.300e-01, 1.139e-01, 3.513e-03, -6.952e-03, -1.471e-02]
      - [2.913e+01, 4.897e+00, -1.735e-03, -2.763e-05, 3.891e-03, 8.239e-03, 6.861e-04, 9.830e-03, 9.149e-03, -2.282e-03, 1.139e-01, 1.041e-01, -1.071e-03, -9.427e-03, 5.729e-03]
      - [-7.218e+00, 5.168e-01, -1.338e+00, 8.850e-04, 3.350e-03, -4.058e-04, 7.723e-04, 1.571e-03, -1.362e-03, 1.308e-03, 3.513e-03, -1.071e-03, 4.810e-03, 4.037e-03, -3.567e-03]
      - [-2.660e+01, -2.583e+00, -1.408e+00, 5.419e-05, -9.247e-03, -2.945e-03, 2.405e-03, 2.417e-02, -6.725e-03, 4.720e-04, -6.952e-03, -9.427e-03, 4.037e-03, 4.188e-01, 1.372e-01]
      - [5.731e+01, -6.921e+00, -6.448e-01, -2.650e-03, -2.298e-02, 9.425e-03, 1.520e-03, 7.932e-03, 1.365e-02, -9.904e-04, -1.471e-02, 5.729e-03, -3.567e-03, 1.372e-01, 1.512e-01]
