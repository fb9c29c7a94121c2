format_version: 2
name: synthetic
description: 'Synthetic data made by eft_bispectrum_like from its own model, with
  no noise. Parameters: b1 = 2, b2 = -0.5, bG2 = -0.3, c2 = 10. Linear theory: CLASS
  with h = 0.676, omega_b = 0.0224, omega_cdm = 0.119, A_s = 2.1e-09, n_s = 0.965.'
samples:
  lrg:
    redshift: 0.6
    fiducial:
      hubble: 1.3999142830902185
      distance: 1538.2622600706272
    density: 0.0003
    volume: 2500000000.0
    space: redshift
    power:
      file: lrg.power.txt
      shot_noise: subtracted
    bispectrum:
      file: lrg.bispectrum.txt
      shot_noise: subtracted
      multipole_side: first
    covariance:
      file: lrg.covariance.txt
