format_version: 2
name: pinned
samples:
  a:
    redshift: 0.5
    fiducial:
      hubble: 1.3086252328302401
      distance: 1322.037777153384
    density: 0.0003
    space: redshift
    power:
      file: a.power.txt
      shot_noise: subtracted
    bispectrum:
      file: a.bispectrum.txt
      shot_noise: subtracted
      window:
        file: a.bispectrum.window.txt
        input: a.bispectrum.window_input.txt
      redshift: 0.55
      fiducial:
        hubble: 1.348021698638416
        distance: 1434.902248995227
    bao:
      qiso: 1.01
      redshift: 0.52
      DH_over_rd: 22.7
      DM_over_rd: 13.5
      default: false
    covariance:
      file: a.covariance.txt
