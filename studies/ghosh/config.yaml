# Ghosh, Guo and Ghosh (2022), A hierarchical testing procedure for three arm non-inferiority
# trials, doi:10.1016/j.csda.2022.107521: Tables 1 to 6 and the asthma example.
title: Hierarchical three-arm tests (Ghosh, Guo and Ghosh)
seed: 2022

simulations:
  # Tables 1, 2 and 4 to 6. A ratio of 0.8 is the null hypothesis.
  power:
    replicates: {quick: 5, validation: 2000, paper: 2000}
    per_shard: 100
    parameters: &defaults {ratio: 0.8, shortfall: 0}
    grid:
      scenario:
        1: &normal {law: normal, variance_e: 3, variance: 5}
        2: {law: laplace, variance_e: 2.88, variance: 5.12}  # scales of 1.2 and 1.6
        3: {law: exponential, variance_e: null, variance: null}
      case: &cases {1: {effect: 0.8}, 2: {effect: 0.9}}
      n: &sizes
        100: {arms: {P: 100, R: 100, E: 100}}
        150: {arms: {P: 75, R: 150, E: 150}}
        300: {arms: {P: 300, R: 300, E: 300}}
      ratio: [0.8, 0.9, 1, 1.1, 1.2, 1.5]
    trial: &trial
      arms: $arms
      variables:
        - {name: [effect, shortfall], law: fixed, mean: [$effect, $shortfall]}
        - {name: Y, arm: P, law: $law, mean: 2, variance: $variance}
        - {name: Y, arm: R, law: $law, mean: 2, terms: {effect: 1}, variance: $variance}
        - {name: Y, arm: E, law: $law, mean: 2, terms: {effect: $ratio, shortfall: -1},
           variance: $variance_e}
      outcome: Y
    analyses:
      tests: &bootstrapped
        method: complete_case
        bootstrap: 200  # the paper does not say how many
        tests:
          - &hierarchical {type: three_arm, experimental: E, reference: R, placebo: P,
                           retention: 0.8, procedure: hierarchical, power: bootstrap}
          - {<<: *hierarchical, procedure: pooled, power: normal}
          - {<<: *hierarchical, procedure: welch, power: normal}

  # Table 3: inside the null hypothesis.
  interior:
    replicates: {quick: 5, validation: 2000, paper: 2000}
    per_shard: 1000
    parameters: {<<: [*defaults, *normal], effect: 0.8}
    grid: {n: *sizes, shortfall: [0.02, 0.04, 0.54]}
    trial: *trial
    analyses:
      tests: {<<: *bootstrapped, tests: [*hierarchical]}

  # Not in the paper: the familywise error, with enough trials to tell 0.025 from 0.03.
  familywise:
    replicates: {quick: 50, validation: 20000, paper: 20000}
    per_shard: 2000
    parameters: {<<: [*defaults, *normal], effect: 0.8}
    grid: {n: [100, 200, 300]}
    trial: {<<: *trial, arms: {P: $n, R: $n, E: $n}}
    analyses:
      bootstrap: {<<: *bootstrapped, tests: [*hierarchical]}
      normal:
        <<: *bootstrapped
        tests:
          - {<<: *hierarchical, power: normal}
          - {<<: *hierarchical, procedure: hierarchical_calibrated, power: normal}
          - {<<: *hierarchical, procedure: wald, power: normal}

  asthma:
    replicates: {quick: 50, validation: 5000, paper: 5000}
    per_shard: 5000
    grid:
      # The paper writes N(4.32, 1.16), where 1.16 is the trial's SD; elsewhere it is a variance.
      spread:
        sd: {sd_e: 1.16, sd_p: 0.97}
        variance: {sd_e: 1.0770, sd_p: 0.9849}
    trial:
      arms: {P: 20, R: 19, E: 35}
      variables:
        - {name: FVC, arm: P, mean: 3.14, sd: $sd_p}
        - {name: FVC, arm: R, law: gamma, mean: 4.8598, sd: 1.034}  # shape 22.09, scale 0.22
        - {name: FVC, arm: E, mean: 4.32, sd: $sd_e}
      outcome: FVC
    analyses:
      tests:
        <<: *bootstrapped
        tests:
          - {<<: *hierarchical, retention: 0.5}
          - {<<: *hierarchical, retention: 0.5, procedure: pooled, power: normal}
          - {<<: *hierarchical, retention: 0.5, procedure: welch, power: normal}
