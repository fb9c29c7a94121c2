# Primordial non-Gaussianity from BOSS DR12 with the one-loop B0, at the Planck 2018 cosmology.
# To vary the cosmology too, take its parameters and `surrogate: true` from boss_lcdm.yaml.
# First install the data: cobaya-install yaml/boss_fnl.yaml -p cobaya_packages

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

sampler:
  mcmc:
    Rminus1_stop: 0.03
    Rminus1_cl_stop: 0.3

output: chains/boss_fnl
