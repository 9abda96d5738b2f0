# Li, Zhang and Tang (2023), on three-arm non-inferiority trials with non-ignorable missing data:
# Tables 1 to 3, A1 and A2, and the power curves. The paper tests retention without first testing
# assay sensitivity, so its figures correspond to `ungated_rate`.
title: Three-arm trials with outcomes missing not at random (Li, Zhang and Tang)
seed: 2023

simulations:
  # Table 1.
  balanced: &balanced
    replicates: {quick: 2, validation: 1000, paper: 1000}
    per_shard: 200
    parameters: &defaults
      ratio: 0.8  # of the two effects over placebo; 0.8 is the null hypothesis
      variance_e: 0.34
      variance_r: 0.37
      variance_p: 0.2
      arms: {P: 1, R: 1, E: 1}
      slope: 0.1
      gamma: -0.1
      gamma_sine: 0.12
    grid:
      case: &cases  # arm E's model of being observed
        E1: {response: {Z: $slope}}
        E2: &e2 {response: {Z: $slope, Y: $gamma}}
        E3: {response: {sin_z: $slope, Y: $gamma_sine}}
        E4: &e4 {response: {Z: $slope, "Z:Y": $gamma}}
      n: &per_arm {50: {total: 150}, 100: {total: 300}, 150: {total: 450}}
    trial: &trial
      arms: $arms
      subjects: $total
      variables:
        - {name: [Z, U], variance: 0.25}
        - {name: sin_z, law: fixed, terms: {Z: 1}, then: sin}
        - {name: effect, law: fixed, mean: 0.5}
        - {name: Y, arm: P, mean: 0.6, terms: {Z: 0.5, U: 0.5}, variance: $variance_p}
        - {name: Y, arm: R, mean: 0.6, terms: {Z: 1, U: 1.1, effect: 1}, variance: $variance_r}
        - {name: Y, arm: E, mean: 0.6, terms: {Z: 1, U: 1, effect: $ratio}, variance: $variance_e}
      outcome: Y
      missing:
        - {arm: P, chance_of: observed, log_odds: 1.5, terms: {Z: 0.15, Y: -0.18}}
        - {arm: R, chance_of: observed, log_odds: 1.6, terms: {Z: 0.2, Y: -0.15}}
        - {arm: E, chance_of: observed, log_odds: 1.3, terms: $response}
    analyses:
      <<: &analyses
        ipw: &ipw
          method: nonignorable
          covariates: [Z]
          instruments: [U]
          fit: kernel  # on Z and U: on Z alone, as printed, gamma is not identified
          variance: bootstrap
          bootstrap: 100
          tolerated_failures: 0.5  # small arms have few missing outcomes to fit
          tests: &tests
            - {type: three_arm, experimental: E, reference: R, placebo: P, retention: 0.8,
               procedure: wald, alpha: 0.05}
        regression: {<<: *ipw, estimator: regression}
        aipw: {<<: *ipw, estimator: aipw}
        complete_case: {method: complete_case, bootstrap: 2, tests: *tests}
      calibration: {<<: *ipw, fit: calibration}  # not in the paper

  # Table 1's scenarios with trialgap's defaults, which profile over gamma and need no bootstrap.
  balanced_profile: &profile
    <<: *balanced
    per_shard: 1000
    analyses:
      profile: {method: nonignorable, covariates: [Z], instruments: [U], tests: *tests}

  # Table 2.
  unbalanced: &study
    replicates: {quick: 2, validation: 1000, paper: 1000}
    per_shard: 100
    parameters: *defaults
    grid:
      case: {E2: *e2}
      allocation:  # E:R:P
        <<: &allocations
          "2:1:1": &double {arms: {P: 1, R: 1, E: 2}}
          "2:2:1": {arms: {P: 1, R: 2, E: 2}}
          "3:2:1": {arms: {P: 1, R: 2, E: 3}}
        "3:1:1": {arms: {P: 1, R: 1, E: 3}}
        "3:3:1": {arms: {P: 1, R: 3, E: 3}}
        "4:1:1": {arms: {P: 1, R: 1, E: 4}}
        "4:2:1": {arms: {P: 1, R: 2, E: 4}}
        "4:3:1": {arms: {P: 1, R: 3, E: 4}}
        "4:4:1": {arms: {P: 1, R: 4, E: 4}}
      total: [200, 500]
    trial: *trial
    analyses: *analyses

  # Table 3.
  departure:
    <<: *study
    grid:
      n: {50: {total: 150}, 150: {total: 450}}
      gamma: [-0.2, -0.1, -0.05, 0, 0.05, 0.1]
      case: {E2: *e2}

  # Table A1.
  noisy_balanced: &appendix
    <<: *study
    replicates: {quick: 2, validation: 200, paper: 1000}
    grid:
      scenario: &noisy
        B: {variance_e: 0.8, variance_r: 0.8, variance_p: 0.5}
        C: &c {variance_e: 1.0, variance_r: 1.0, variance_p: 0.5}
      case: *cases
      n: *per_arm

  # Table A2.
  noisy_unbalanced:
    <<: *appendix
    grid: {scenario: *noisy, allocation: *allocations, case: *cases, total: [200, 300, 400]}

  # Table A1's scenarios with trialgap's defaults.
  noisy_profile:
    <<: *profile
    per_shard: 250
    grid: {scenario: *noisy, case: *cases, n: *per_arm}

  # The defaults in harder trials than the paper's. Arm E loses 12% at gamma 1, and 44% at -1.
  harder_profile:
    <<: *profile
    grid:
      cell:
        25 per arm: {<<: *e2, total: 75}
        gamma 1: {<<: *e2, total: 150, gamma: 1}
        gamma -1: {<<: *e2, total: 150, gamma: -1}
        gamma 1 and scenario C: {<<: [*c, *e2], total: 150, gamma: 1}

  # Figures 1, 2 and A1 to A4. Their "a = 0.2" is read as 0.2 above the null ratio.
  power: &power
    <<: *appendix
    grid:
      allocation: &two_allocations {"1:1:1": {}, "2:1:1": *double}
      case: *cases
      total: [150, 300, 450]
      ratio: [1, 1.2, 1.4]

  # Figures A5 to A8. The text does not give their axes' ranges. One size and one effect stand
  # for the four of each figure.
  power_by_slope:
    <<: *power
    parameters: &powered {<<: *defaults, total: 300, ratio: 1.2}
    grid: {allocation: *two_allocations, slope: [-0.2, 0.1, 0.4], case: *cases}

  power_by_gamma:
    <<: *power
    parameters: *powered
    grid:
      allocation: *two_allocations
      gamma: [-0.2, 0, 0.2]
      case: {E2: *e2, E3: {response: {sin_z: $slope, Y: $gamma}}, E4: *e4}
