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
    cuts: {B0: 0.15} # all 357 triangles; the default, 0.12, has less model error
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
      - [2.130e+05, -1.917e+04, 3.677e+03, -7.217e+00, -8.244e+01, 1.763e+01, -3.359e+00, -4.098e+01, 3.941e+01, -6.327e+00, -6.401e+01, 2.927e+01, -7.099e+00, -2.598e+01, 5.640e+01]
      - [-1.917e+04, 1.464e+04, -4.455e+02, 8.165e-01, 2.717e+01, 7.691e+00, 1.615e-01, 1.140e+01, 7.461e-01, 1.012e+00, 1.958e+01, 4.651e+00, 5.083e-01, -2.638e+00, -6.796e+00]
      - [3.677e+03, -4.455e+02, 1.859e+03, -1.016e+00, -2.971e+00, -2.542e-02, -1.034e+00, -1.715e+00, 3.431e-01, -1.498e+00, -4.328e+00, 2.028e-02, -1.331e+00, -1.398e+00, -6.567e-01]
      - [-7.217e+00, 8.165e-01, -1.016e+00, 2.641e-03, 6.071e-03, -1.724e-03, 5.830e-04, -4.670e-05, -2.065e-03, 8.089e-04, 4.118e-03, -4.116e-05, 8.764e-04, 3.475e-05, -2.611e-03]
      - [-8.244e+01, 2.717e+01, -2.971e+00, 6.071e-03, 2.164e-01, 7.123e-02, 2.295e-03, 2.026e-02, -1.216e-02, 4.788e-03, 6.480e-02, 3.257e-03, 3.282e-03, -9.264e-03, -2.234e-02]
      - [1.763e+01, 7.691e+00, -2.542e-02, -1.724e-03, 7.123e-02, 6.716e-02, 2.302e-04, -2.100e-03, 4.007e-03, 4.767e-04, 1.426e-02, 7.934e-03, -4.023e-04, -2.798e-03, 9.402e-03]
      - [-3.359e+00, 1.615e-01, -1.034e+00, 5.830e-04, 2.295e-03, 2.302e-04, 3.839e-03, 4.643e-03, -2.152e-03, 7.702e-04, 3.710e-03, 6.759e-04, 7.655e-04, 2.393e-03, 1.542e-03]
      - [-4.098e+01, 1.140e+01, -1.715e+00, -4.670e-05, 2.026e-02, -2.100e-03, 4.643e-03, 2.967e-01, 9.376e-02, 1.463e-03, 3.309e-02, 9.474e-03, 1.542e-03, 2.386e-02, 7.709e-03]
      - [3.941e+01, 7.461e-01, 3.431e-01, -2.065e-03, -1.216e-02, 4.007e-03, -2.152e-03, 9.376e-02, 9.724e-02, -9.140e-04, -8.861e-03, 8.978e-03, -1.325e-03, -6.535e-03, 1.328e-02]
      - [-6.327e+00, 1.012e+00, -1.498e+00, 8.089e-04, 4.788e-03, 4.767e-04, 7.702e-04, 1.463e-03, -9.140e-04, 2.921e-03, 4.786e-03, -2.309e-03, 1.302e-03, 4.540e-04, -9.729e-04]
      - [-6.401e+01, 1.958e+01, -4.328e+00, 4.118e-03, 6.480e-02, 1.426e-02, 3.710e-03, 3.309e-02, -8.861e-03, 4.786e-03, 3.242e-01, 1.113e-01, 3.419e-03, -6.991e-03, -1.413e-02]
      - [2.927e+01, 4.651e+00, 2.028e-02, -4.116e-05, 3.257e-03, 7.934e-03, 6.759e-04, 9.474e-03, 8.978e-03, -2.309e-03, 1.113e-01, 1.024e-01, -1.079e-03, -9.262e-03, 5.785e-03]
      - [-7.099e+00, 5.083e-01, -1.331e+00, 8.764e-04, 3.282e-03, -4.023e-04, 7.655e-04, 1.542e-03, -1.325e-03, 1.302e-03, 3.419e-03, -1.079e-03, 4.792e-03, 3.960e-03, -3.558e-03]
      - [-2.598e+01, -2.638e+00, -1.398e+00, 3.475e-05, -9.264e-03, -2.798e-03, 2.393e-03, 2.386e-02, -6.535e-03, 4.540e-04, -6.991e-03, -9.262e-03, 3.960e-03, 4.127e-01, 1.346e-01]
      - [5.640e+01, -6.796e+00, -6.567e-01, -2.611e-03, -2.234e-02, 9.402e-03, 1.542e-03, 7.709e-03, 1.328e-02, -9.729e-04, -1.413e-02, 5.785e-03, -3.558e-03, 1.346e-01, 1.486e-01]
