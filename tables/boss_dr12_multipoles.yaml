# The tables of boss_dr12_multipoles and nseries_multipoles.
format_version: 1
power_k_max: 0.4
bispectrum_bins: [0.01, 0.08, 0.01]
bispectrum_multipoles: [0, 2, 4]
