format_version: 1
name: stored
description: Made-up numbers, to test the format.
samples:
  a:
    redshift: 0.5
    density: 0.0003
    fiducial:
      hubble: 1.3086252328302401
      distance: 1322.037777153384
    space: redshift
    power:
      file: a.power.txt
      shot_noise: subtracted
    bispectrum:
      file: a.bispectrum.txt
      shot_noise: included
      multipole_side: first
    covariance:
      variances: a.covariance.txt
      mocks: 100
