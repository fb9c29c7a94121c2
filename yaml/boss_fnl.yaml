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
    cuts: {B0: 0.15} # all 357 triangles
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
      - [2.197e+05, -1.715e+04, 3.932e+03, -7.755e+00, -7.080e+01, 1.856e+01, -3.778e+00, -3.543e+01, 3.729e+01, -7.157e+00, -4.616e+01, 3.852e+01, -6.476e+00, -1.846e+01, 5.845e+01]
      - [-1.715e+04, 1.484e+04, -4.581e+02, 2.887e-01, 2.048e+01, 6.557e+00, 1.816e-01, 5.524e+00, -1.026e+00, 1.068e+00, 1.535e+01, 2.248e+00, 5.523e-01, 2.133e+00, -5.428e+00]
      - [3.932e+03, -4.581e+02, 2.294e+03, -1.233e+00, -3.019e+00, -5.478e-01, -1.321e+00, -2.454e+00, 3.126e-01, -1.714e+00, -2.760e+00, 2.622e-01, -1.703e+00, -2.500e+00, 3.958e-01]
      - [-7.755e+00, 2.887e-01, -1.233e+00, 2.880e-03, 4.660e-03, -2.137e-03, 7.613e-04, 2.167e-03, -1.015e-03, 9.779e-04, 1.362e-03, -1.379e-03, 9.896e-04, 1.717e-03, -1.754e-03]
      - [-7.080e+01, 2.048e+01, -3.019e+00, 4.660e-03, 2.251e-01, 7.928e-02, 1.988e-03, 1.725e-02, -6.769e-03, 4.062e-03, 3.261e-02, -5.870e-03, 3.341e-03, 8.640e-03, -2.033e-02]
      - [1.856e+01, 6.557e+00, -5.478e-01, -2.137e-03, 7.928e-02, 7.422e-02, 7.915e-05, -3.776e-04, 4.369e-03, 8.383e-05, 6.817e-03, 7.104e-03, 1.147e-04, -2.358e-03, 4.125e-03]
      - [-3.778e+00, 1.816e-01, -1.321e+00, 7.613e-04, 1.988e-03, 7.915e-05, 4.424e-03, 3.880e-03, -2.574e-03, 9.690e-04, 1.409e-03, -7.159e-04, 9.916e-04, 1.734e-03, -3.840e-04]
      - [-3.543e+01, 5.524e+00, -2.454e+00, 2.167e-03, 1.725e-02, -3.776e-04, 3.880e-03, 3.049e-01, 9.822e-02, 2.484e-03, 1.192e-02, -6.411e-03, 1.450e-03, 1.264e-02, -4.252e-03]
      - [3.729e+01, -1.026e+00, 3.126e-01, -1.015e-03, -6.769e-03, 4.369e-03, -2.574e-03, 9.822e-02, 9.993e-02, -8.860e-04, -5.998e-03, 6.438e-03, -9.476e-04, -3.946e-03, 1.104e-02]
      - [-7.157e+00, 1.068e+00, -1.714e+00, 9.779e-04, 4.062e-03, 8.383e-05, 9.690e-04, 2.484e-03, -8.860e-04, 3.344e-03, 3.720e-03, -3.601e-03, 1.374e-03, 2.460e-03, -1.526e-03]
      - [-4.616e+01, 1.535e+01, -2.760e+00, 1.362e-03, 3.261e-02, 6.817e-03, 1.409e-03, 1.192e-02, -5.998e-03, 3.720e-03, 3.196e-01, 1.050e-01, 2.797e-03, 3.318e-03, -9.664e-03]
      - [3.852e+01, 2.248e+00, 2.622e-01, -1.379e-03, -5.870e-03, 7.104e-03, -7.159e-04, -6.411e-03, 6.438e-03, -3.601e-03, 1.050e-01, 1.120e-01, -5.702e-04, -7.991e-04, 1.254e-02]
      - [-6.476e+00, 5.523e-01, -1.703e+00, 9.896e-04, 3.341e-03, 1.147e-04, 9.916e-04, 1.450e-03, -9.476e-04, 1.374e-03, 2.797e-03, -5.702e-04, 5.074e-03, 4.729e-03, -4.647e-03]
      - [-1.846e+01, 2.133e+00, -2.500e+00, 1.717e-03, 8.640e-03, -2.358e-03, 1.734e-03, 1.264e-02, -3.946e-03, 2.460e-03, 3.318e-03, -7.991e-04, 4.729e-03, 3.911e-01, 1.220e-01]
      - [5.845e+01, -5.428e+00, 3.958e-01, -1.754e-03, -2.033e-02, 4.125e-03, -3.840e-04, -4.252e-03, 1.104e-02, -1.526e-03, -9.664e-03, 1.254e-02, -4.647e-03, 1.220e-01, 1.547e-01]
