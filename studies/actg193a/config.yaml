# ACTG 193A as analysed by Li, Zhang and Tang (2023), "Non-parametric non-inferiority assessment in
# a three-arm trial with non-ignorable missing data". data/README.md says where the file comes from.
#
# The paper goes straight to the retention test. Here assay sensitivity is tested first, and fails,
# so no analysis concludes non-inferiority however small its retention p-value is.
title: ACTG 193A, with CD4 counts missing not at random
seed: 2024

trials:
  actg193a:
    path: ../../data/actg193a.csv
    where: {trt: [1, 2, 4]}
    subject: id
    arm: trt                     # 4 is triple therapy, 2 the reference; 1 takes placebo's part
    control: 1
    visit: week
    windows:
      - {target: 8, after: 4, through: 12}
    outcome: logcd4              # log(CD4 count + 1)
    baseline: {visit: 0}
    leave_out: [no_baseline]

analyses:
  complete_case:
    method: complete_case
    tests: &tests
      - {type: three_arm, experimental: 4, reference: 2, placebo: 1, retention: 0.8, procedure: wald}

  # The paper's three estimators. With one smoothed column the default bandwidth is its n^(-1/3).
  kernel_ipw: &kernel
    method: nonignorable
    instruments: [baseline]
    fit: kernel
    variance: bootstrap
    estimator: ipw
    tests: *tests
  kernel_regression: {<<: *kernel, estimator: regression}
  kernel_aipw: {<<: *kernel, estimator: aipw}

  # The default fit with the paper's inference: a Wald test on bootstrap standard errors.
  calibration:
    method: nonignorable
    instruments: [baseline]
    variance: bootstrap
    tests: *tests

  # The defaults, and the estimates at assumed values of gamma, which need no instrument.
  profile:
    method: nonignorable
    instruments: [baseline]
    gamma_grid: [-1, -0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 1]
    tests: *tests
