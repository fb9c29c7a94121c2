# As boss_lcdm.yaml, with dark energy w = w0 + wa (1 - a). BOSS alone constrains it weakly.
# First install the data: cobaya-install yaml/boss_w0wa.yaml -p cobaya_packages --skip-global

theory:
  classy:
    extra_args: {N_ur: 2.0328, N_ncdm: 1, m_ncdm: 0.06, Omega_Lambda: 0}
  eft_bispectrum_like.OneLoopTheory:
    surrogate: false # it would cover too little of so wide a posterior; CLASS runs at every step

likelihood:
  eft_bispectrum_like.GalaxyLikelihood:
    dataset: boss_dr12

params:
  omega_cdm:
    prior: {min: 0.05, max: 0.25}
    ref: {dist: norm, loc: 0.125, scale: 0.004}
    proposal: 0.004
    latex: \omega_\mathrm{cdm}
  h:
    prior: {min: 0.5, max: 0.9}
    ref: {dist: norm, loc: 0.685, scale: 0.006}
    proposal: 0.006
    latex: h
  logA:
    prior: {min: 1.5, max: 4.0}
    ref: {dist: norm, loc: 2.8, scale: 0.05}
    proposal: 0.05
    latex: \ln(10^{10} A_\mathrm{s})
    drop: true
  A_s:
    value: "lambda logA: 1e-10 * np.exp(logA)"
    latex: A_\mathrm{s}
  w0_fld:
    prior: {min: -2.0, max: -0.4}
    ref: {dist: norm, loc: -1.0, scale: 0.03}
    proposal: 0.05
    latex: w_0
  wa_fld:
    prior: {min: -2.0, max: 0.3}
    ref: {dist: norm, loc: 0.0, scale: 0.05}
    proposal: 0.2
    latex: w_a
  omega_b: # from big-bang nucleosynthesis, as in arXiv:2112.04515
    prior: {dist: norm, loc: 0.02268, scale: 0.00038}
    ref: {dist: norm, loc: 0.02268, scale: 0.0002}
    proposal: 0.0003
    latex: \omega_\mathrm{b}
  n_s: 0.9649
  sigma8:
    latex: \sigma_8
  Omega_m:
    latex: \Omega_\mathrm{m}
  S8:
    latex: S_8

output: chains/boss_w0wa

sampler:
  mcmc:
    Rminus1_stop: 0.03
    Rminus1_cl_stop: 0.3
    # The proposal covariance. Parameters that you add or remove need no change here.
    covmat_params: [omega_cdm, h, logA, omega_b, b1_ngc_z1, b2_ngc_z1, bG2_ngc_z1, b1_sgc_z1, b2_sgc_z1, bG2_sgc_z1, b1_ngc_z3, b2_ngc_z3, bG2_ngc_z3, b1_sgc_z3, b2_sgc_z3, bG2_sgc_z3]
    covmat:
      - [3.204e-05, 4.052e-05, -2.406e-04, 3.846e-07, 1.169e-04, 2.198e-04, 1.158e-04, 8.594e-05, 9.961e-05, 1.116e-04, 1.285e-04, 1.617e-04, 1.981e-04, 9.068e-05, -3.227e-06, 3.978e-05]
      - [4.052e-05, 1.542e-04, -3.886e-04, 1.326e-06, 6.068e-05, 2.943e-05, 5.077e-05, -3.200e-06, 3.865e-05, 8.263e-05, 8.815e-05, 8.244e-05, 1.635e-04, 3.457e-05, 3.082e-05, -1.325e-04]
      - [-2.406e-04, -3.886e-04, 1.088e-02, -2.284e-06, -1.142e-02, -1.309e-02, 1.667e-03, -1.146e-02, -1.408e-02, -5.132e-04, -1.286e-02, -1.564e-02, 1.704e-04, -1.281e-02, -1.040e-02, 2.351e-03]
      - [3.846e-07, 1.326e-06, -2.284e-06, 1.449e-07, 5.268e-07, -7.966e-07, 8.112e-07, 2.671e-07, 5.287e-06, 4.372e-06, 3.641e-07, 3.870e-06, 5.671e-07, 1.116e-06, 9.326e-06, 3.280e-06]
      - [1.169e-04, 6.068e-05, -1.142e-02, 5.268e-07, 1.465e-02, 1.676e-02, -3.570e-03, 1.325e-02, 1.686e-02, 2.560e-04, 1.469e-02, 1.800e-02, -7.593e-04, 1.485e-02, 1.158e-02, -2.941e-03]
      - [2.198e-04, 2.943e-05, -1.309e-02, -7.966e-07, 1.676e-02, 2.625e-01, 1.113e-01, 1.409e-02, 1.925e-02, -2.309e-04, 1.608e-02, 2.063e-02, 6.781e-03, 1.661e-02, 6.581e-03, -5.269e-03]
      - [1.158e-04, 5.077e-05, 1.667e-03, 8.112e-07, -3.570e-03, 1.113e-01, 9.455e-02, -3.004e-03, -4.799e-03, 9.882e-05, -3.053e-03, -4.611e-03, 2.564e-03, -2.897e-03, -3.857e-03, 1.633e-03]
      - [8.594e-05, -3.200e-06, -1.146e-02, 2.671e-07, 1.325e-02, 1.409e-02, -3.004e-03, 1.653e-02, 2.165e-02, -5.748e-04, 1.491e-02, 1.876e-02, -7.694e-04, 1.517e-02, 1.338e-02, -2.419e-03]
      - [9.961e-05, 3.865e-05, -1.408e-02, 5.287e-06, 1.686e-02, 1.925e-02, -4.799e-03, 2.165e-02, 4.048e-01, 1.604e-01, 1.824e-02, 2.220e-02, 5.350e-03, 1.857e-02, 1.514e-02, 1.379e-03]
      - [1.116e-04, 8.263e-05, -5.132e-04, 4.372e-06, 2.560e-04, -2.309e-04, 9.882e-05, -5.748e-04, 1.604e-01, 1.325e-01, 2.450e-04, 2.637e-03, 4.066e-03, -1.581e-04, -4.181e-03, 7.139e-05]
      - [1.285e-04, 8.815e-05, -1.286e-02, 3.641e-07, 1.469e-02, 1.608e-02, -3.053e-03, 1.491e-02, 1.824e-02, 2.450e-04, 1.805e-02, 2.256e-02, -3.197e-03, 1.666e-02, 1.420e-02, -3.062e-03]
      - [1.617e-04, 8.244e-05, -1.564e-02, 3.870e-06, 1.800e-02, 2.063e-02, -4.611e-03, 1.876e-02, 2.220e-02, 2.637e-03, 2.256e-02, 4.126e-01, 1.492e-01, 2.091e-02, 2.754e-02, 6.918e-03]
      - [1.981e-04, 1.635e-04, 1.704e-04, 5.671e-07, -7.593e-04, 6.781e-03, 2.564e-03, -7.694e-04, 5.350e-03, 4.066e-03, -3.197e-03, 1.492e-01, 1.322e-01, -1.256e-03, 4.160e-03, 5.525e-03]
      - [9.068e-05, 3.457e-05, -1.281e-02, 1.116e-06, 1.485e-02, 1.661e-02, -2.897e-03, 1.517e-02, 1.857e-02, -1.581e-04, 1.666e-02, 2.091e-02, -1.256e-03, 1.993e-02, 1.881e-02, -5.297e-03]
      - [-3.227e-06, 3.082e-05, -1.040e-02, 9.326e-06, 1.158e-02, 6.581e-03, -3.857e-03, 1.338e-02, 1.514e-02, -4.181e-03, 1.420e-02, 2.754e-02, 4.160e-03, 1.881e-02, 4.849e-01, 1.662e-01]
      - [3.978e-05, -1.325e-04, 2.351e-03, 3.280e-06, -2.941e-03, -5.269e-03, 1.633e-03, -2.419e-03, 1.379e-03, 7.139e-05, -3.062e-03, 6.918e-03, 5.525e-03, -5.297e-03, 1.662e-01, 1.752e-01]
