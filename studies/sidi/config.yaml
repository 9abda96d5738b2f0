# Sidi and Harel (2020), doi:10.1016/j.conctc.2020.100567: Tables 1 and 2, and Figures 1 to 4.
# Every trial lies on the margin, so a rejection is a type I error. The covariates, coefficients
# and multipliers that the paper leaves out are those of the authors' published simulation.
title: Two-stage multiple imputation (Sidi and Harel)
seed: 2020

simulations:
  # Table 1. Without dropout, complete cases are the full data.
  mcar:
    replicates: {quick: 10, validation: 10000, paper: 10000}
    per_shard: 2500
    parameters: &defaults {x2: 0, y_c: 0, y_t: 0, dropout: 0.2}
    grid:
      design: &designs  # control's rate / margin; n is the Wald test's for 90% power
        0.65/0.05: {p_c: 0.65, p_t: 0.60, margin: 0.05, truth: -0.05, n: 1912, k: 0.70}
        0.65/0.10: {p_c: 0.65, p_t: 0.55, margin: 0.10, truth: -0.10, n: 478, k: 0.65}
        0.65/0.15: {p_c: 0.65, p_t: 0.50, margin: 0.15, truth: -0.15, n: 212, k: 0.60}
        0.75/0.05: {p_c: 0.75, p_t: 0.70, margin: 0.05, truth: -0.05, n: 1576, k: 0.75}
        0.75/0.10: {p_c: 0.75, p_t: 0.65, margin: 0.10, truth: -0.10, n: 394, k: 0.70}
        0.75/0.15: {p_c: 0.75, p_t: 0.60, margin: 0.15, truth: -0.15, n: 175, k: 0.60}
        0.80/0.15: {p_c: 0.80, p_t: 0.65, margin: 0.15, truth: -0.15, n: 149, k: 0.65}
        0.85/0.05: {p_c: 0.85, p_t: 0.80, margin: 0.05, truth: -0.05, n: 1071, k: 0.82}
        0.85/0.10: &last {p_c: 0.85, p_t: 0.75, margin: 0.10, truth: -0.10, n: 267, k: 0.75}
      dropout: [0, 0.2]
    trial: &trial
      arms: {C: $n, T: $n}
      variables:
        - {name: [X1, X2], mean: [4, 100], covariance: [[1, -6], [-6, 400]]}
        - &success {name: Y, arm: C, law: bernoulli, mean: $p_c,
                    terms: {X1: 0.1, X2: -0.01}, about: {X1: 4, X2: 100}}
        - {<<: *success, arm: T, mean: $p_t}
      outcome: Y
      missing:
        - {arm: C, rate: $dropout, terms: {X2: $x2, Y: $y_c}, about: {X2: 100, Y: $p_c}}
        - {arm: T, rate: $dropout, terms: {X2: $x2, Y: $y_t}, about: {X2: 100, Y: $p_t}}
    truths: &truths [{value: $truth}]
    analyses:
      cca_wald: &cca
        method: complete_case
        bootstrap: 2  # no interval here uses it
        interval: wald
        tests: &tests [{type: non_inferiority, margin: $margin}]
      worst_wald: {method: worst_case, interval: wald, tests: *tests}

  # Figure 1.
  mar:
    replicates: {quick: 5, validation: 10000, paper: 10000}
    per_shard: 500
    parameters: {<<: *defaults, x2: 0.015}
    grid: {design: *designs, dropout: [0.05, 0.1, 0.15, 0.2]}
    trial: *trial
    truths: *truths
    analyses: &complete_cases
      cca_wald: *cca
      cca_fm: {<<: *cca, interval: farrington_manning}
      cca_wn: {<<: *cca, interval: newcombe}

  # Table 2: dropout for lack of efficacy. The paper's printed coefficients are mixed up;
  # β_Y = -0.4 and β_TY = -0.8 give its biases.
  mnar: &mnar
    replicates: {quick: 3, validation: 10000, paper: 10000}
    per_shard: 500
    parameters: &lack_of_efficacy {<<: *defaults, y_c: -0.4, y_t: -1.2, k_sd: 0.05}
    grid: {design: *designs, dropout: [0.2]}
    trial: *trial
    truths: *truths
    analyses:
      <<: *complete_cases
      mi_wald: &mi
        method: two_stage
        covariates: [X1, X2]
        multiplier: {T: {mean: $k, sd: $k_sd}}
        models: 100
        imputations: 2
        interval: wald
        tests: *tests
      mi_fm: {<<: *mi, interval: farrington_manning}
      mi_wn: {<<: *mi, interval: newcombe_plug_in}
      mi_wn_pooled: {<<: *mi, interval: newcombe}  # trialgap's default; not in the paper

  # Figures 2 and 3: the same with less dropout.
  mnar_curves:
    <<: *mnar
    replicates: {quick: 3, validation: 10000, paper: 10000}
    per_shard: 250
    grid: {design: *designs, dropout: [0.05, 0.1, 0.15]}

  # Figure 4. The text does not give its multipliers, so these surround the one used above.
  multiplier:
    replicates: {quick: 5, validation: 10000, paper: 10000}
    per_shard: 500
    parameters: {<<: [*lack_of_efficacy, *last]}
    grid: {k_sd: [0.05, 0.1], k: [0.65, 0.7, 0.75, 0.8, 0.85]}
    trial: *trial
    truths: *truths
    analyses: {mi_wald: *mi}
