# What `eft-bispectrum data install desi_dr1` makes, and from what. See docs/data.md.
description: |
  DESI DR1 in six samples: P0, P2 for 0.02 < k < 0.20 h/Mpc through windows, and reconstructed BAO.
  The covariances hold the corrections for their 1000 EZmocks and the systematic errors already.
  Measured and published by the DESI Collaboration.
archive:
  # No checksum is pinned; those of the files are recorded when they are installed.
  url: https://data.desi.lbl.gov/public/dr1/vac/dr1/full-shape-bao-clustering/v1.0/data/likelihood
recipe:
  likelihoods:
    bgs: likelihood_spectrum-poles-rotated+bao-recon_syst-rotation-hod-photo_BGS_BRIGHT-21.5_GCcomb_z0.1-0.4_thetacut0.05.h5
    lrg1: likelihood_spectrum-poles-rotated+bao-recon_syst-rotation-hod-photo_LRG_GCcomb_z0.4-0.6_thetacut0.05.h5
    lrg2: likelihood_spectrum-poles-rotated+bao-recon_syst-rotation-hod-photo_LRG_GCcomb_z0.6-0.8_thetacut0.05.h5
    lrg3: likelihood_spectrum-poles-rotated+bao-recon_syst-rotation-hod-photo_LRG_GCcomb_z0.8-1.1_thetacut0.05.h5
    elg2: likelihood_spectrum-poles-rotated+bao-recon_syst-rotation-hod-photo_ELG_LOPnotqso_GCcomb_z1.1-1.6_thetacut0.05.h5
    qso: likelihood_spectrum-poles-rotated+bao-recon_syst-rotation-hod-photo_QSO_GCcomb_z0.8-2.1_thetacut0.05.h5
citation: |
  @article{DESI:2024jxi,
    author = "Adame, A. G. and others",
    collaboration = "DESI",
    title = "{DESI 2024 V: Full-Shape Galaxy Clustering from Galaxies and Quasars}",
    eprint = "2411.12021",
    archivePrefix = "arXiv",
    journal = "JCAP",
    volume = "09",
    pages = "008",
    year = "2025"
  }
  @article{DESI:2024uvr,
    author = "Adame, A. G. and others",
    collaboration = "DESI",
    title = "{DESI 2024 III: Baryon Acoustic Oscillations from Galaxies and Quasars}",
    eprint = "2404.03000",
    archivePrefix = "arXiv",
    journal = "JCAP",
    volume = "04",
    pages = "012",
    year = "2025"
  }
  @article{DESI:2024hhd,
    author = "Adame, A. G. and others",
    collaboration = "DESI",
    title = "{DESI 2024 VII: Cosmological Constraints from the Full-Shape Modeling of Clustering Measurements}",
    eprint = "2411.12022",
    archivePrefix = "arXiv",
    year = "2025"
  }
