format_version: 4
name: pinned
samples:
  a:
    redshift: 0.5
    fiducial:
      hubble: 1.3086252328302401
      distance: 1322.037777153384
    density: 0.0003
    space: redshift
    redshift_error: 0.002
    purity: 0.85
    power:
      file: a.power.txt
      shot_noise: subtracted
    bispectrum:
      file: a.bispectrum.txt
      shot_noise: subtracted
      multipole_side: first
    covariance:
      variances: a.covariance.txt
