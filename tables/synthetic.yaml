# The tables of the quick start.
format_version: 1
power_k_max: 0.2
bispectrum_bins: [0.02, 0.12, 0.02]
bispectrum_multipoles: [0]
