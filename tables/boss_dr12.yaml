# The tables of boss_dr12 and nseries, for `eft-bispectrum tables build boss_dr12`. No data needed.
format_version: 1
power_k_max: 0.4
bispectrum_bins: [0.01, 0.15, 0.01] # lowest edge, highest edge and width, in h/Mpc
bispectrum_multipoles: [0]
