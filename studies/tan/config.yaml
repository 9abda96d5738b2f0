# Tan and others, on empirical likelihood weighted estimation of average treatment effects:
# Tables 1 to 5. Its "benchmark" estimator needs the true models, so no trial could use it.
title: Empirical-likelihood weighting (Tan and others)
seed: 2020

simulations:
  # Table 1. The covariates' moments and the two regressions are those of ACTG 175.
  actg:
    replicates: {quick: 2, validation: 1000, paper: 1000}
    per_shard: 50
    grid:
      n: {2139: {arms: {control: 1, treated: 3}, total: 2139},
          400: {arms: {control: 1, treated: 1}, total: 400}}
    trial:
      arms: $arms
      subjects: $total
      allocation: random
      variables:
        - name: [cd40, cd80, age, wtkg, karnof]
          mean: [350.501, 986.627, 35.248, 75.125, 95.446]
          covariance:
            - [14059.76, 12200.54, -41.62, 57.25, 54.39]
            - [12200.54, 230589.88, 196.03, 573.68, -24.27]
            - [-41.62, 196.03, 75.85, 15.35, -5.14]
            - [57.25, 573.68, 15.35, 175.91, 2.68]
            - [54.39, -24.27, -5.14, 2.68, 34.82]
        - name: [hemo, homo, drugs, race, gender, str2, symptom]
          law: bernoulli
          mean: [0.0842, 0.6611, 0.1314, 0.2885, 0.8280, 0.5858, 0.1730]
        # The paper swaps the two residual SDs; these go with the arms as in the trial's data.
        - {name: cd420, arm: treated, mean: 98.900, sd: 116.864, terms: {
            cd40: 0.689, cd80: -0.019, age: -0.362, wtkg: 0.133, karnof: 1.107, hemo: -17.337,
            homo: 6.542, drugs: 12.026, race: -23.343, gender: -13.301, str2: -40.456,
            symptom: -20.545}}
        - {name: cd420, arm: control, mean: 126.771, sd: 96.305, terms: {
            cd40: 0.719, cd80: -0.022, age: -0.432, wtkg: -0.455, karnof: 0.607, hemo: -58.747,
            homo: -19.672, drugs: -10.567, race: -5.818, gender: 18.900, str2: -41.816,
            symptom: -11.039}}
      baseline: cd40
      outcome: cd420
    parameters:
      covariates: [cd40, cd80, age, wtkg, karnof, hemo, homo, drugs, race, gender, str2, symptom]
    truths: [{value: 50.157}]
    analyses:
      <<: &estimators
        unadjusted: &plain
          {method: ancova, variance: bootstrap, bootstrap: 500, small_sample_correction: false}
        forward_1: &adjusted {<<: *plain, method: tsiatis, covariates: $covariates}
        forward_2: {<<: *adjusted, order: 2, centre: false}
        ancova: {<<: *adjusted, method: ancova}
        koch: {<<: *adjusted, method: koch}
        elw_identity: &identity {<<: *adjusted, method: empirical_likelihood, constraints: identity}
        elw_linear: &linear {<<: *identity, constraints: linear}
      change_score: {<<: *plain, method: change_score}

  # Table 2. As printed, the nonlinear effect is -10; its arms are swapped here to give 10.
  shape:
    replicates: &replicates {quick: 3, validation: 1000, paper: 1000}
    per_shard: 100
    parameters: {covariates: [X1, X2, X3]}
    grid:
      case:
        nonlinear: {mean_1: 9, terms_1: {sin_x1: 19.593, X2: 13, X3: 10},
                    mean_0: 12, terms_0: {sin_x1: 11.756, X2: 10, X3: 9}}
        linear: {mean_1: 3, terms_1: {X1: 10, X2: 13, X3: 10},
                 mean_0: 5, terms_0: {X1: 7, X2: 10, X3: 9}}
    trial:
      <<: &two_arms {arms: {control: 200, treated: 200}, allocation: random, outcome: Y}
      variables:
        - {name: [X1, X2, X3], mean: [1, 2, 3], covariance: [[1, 1, 1], [1, 2, 2], [1, 2, 3]]}
        - {name: sin_x1, law: fixed, terms: {X1: 1}, then: sin}
        - {name: Y, arm: treated, mean: $mean_1, terms: $terms_1, sd: 4}
        - {name: Y, arm: control, mean: $mean_0, terms: $terms_0, sd: 6}
    truths: &ten [{value: 10}]
    analyses: *estimators

  # Table 3's first column, the only one whose settings are given. The printed outcome models are
  # swapped to give an effect of 10, and the printed logit is read as the chance of being missing.
  missing:
    replicates: *replicates
    per_shard: 100
    parameters: &four {covariates: [X1, X2, X3, X4]}
    grid: {x2_variance: [3, 2]}  # 3 is printed, but 2 gives the table's share of missing outcomes
    trial:
      <<: *two_arms
      variables:
        - {name: [X1, X2, X3], mean: [1, 2, 3], variance: [3, $x2_variance, 1]}
        - &x4 {name: X4, law: bernoulli, mean: 0.5}
        - {name: Y, arm: treated, mean: 10, terms: {X1: 8, X2: 11, X3: 10, X4: 4}, sd: 4}
        - {name: Y, arm: control, mean: 5, terms: {X1: 7, X2: 10, X3: 9, X4: 6}, sd: 6}
      missing:
        - {arm: treated, log_odds: -5.147, terms: {X1: -0.3, X2: 0.8, X3: 0.5, X4: 0.3}}
        - {arm: control, log_odds: -3.247, terms: {X1: 0.2, X2: -0.3, X3: 0.4, X4: 0.5}}
    truths: *ten
    analyses:
      elw_identity: *identity
      elw_linear: *linear
      own_arm_identity: {<<: *identity, calibrate_to: own_arm}
      own_arm_linear: {<<: *linear, calibrate_to: own_arm}

  # Table 4.
  robust_complete:
    replicates: *replicates
    parameters: *four
    trial:
      <<: *two_arms
      variables:
        - {name: [X1, X2, X3], mean: [1, 2, 3], variance: [3, 3, 1]}
        - *x4
        - {name: Y, arm: treated, mean: 10, terms: {X1: 10}, sd: 4}
        - {name: Y, arm: control, mean: 3, terms: {X1: 7}, sd: 6}
    truths: *ten
    analyses:
      elw_identity: *identity
      elw_linear: *linear
      elw_correct: {<<: *linear, covariates: [X1]}

  # Table 5. The digits say which models are used: the right and the wrong response model, then
  # the right and the wrong outcome model, first in the treated arm and then in the control.
  robust_missing:
    replicates: {quick: 3, validation: 1000, paper: 1000}
    per_shard: 100
    parameters:
      p: [S2]
      p_wrong: [X1, X2, X3, X4, S1]
      y: [X1, X2, X3, X4, S1]
      y_wrong: [S1, S2, S3]
    grid:
      models:
        "10101010": {p1: [$p], y1: [$y], p0: [$p], y0: [$y]}
        "01010101": {p1: [$p_wrong], y1: [$y_wrong], p0: [$p_wrong], y0: [$y_wrong]}
        "11111111": {p1: [$p, $p_wrong], y1: [$y, $y_wrong], p0: [$p, $p_wrong], y0: [$y, $y_wrong]}
        "10011001": {p1: [$p], y1: [$y_wrong], p0: [$p], y0: [$y_wrong]}
        "10101001": {p1: [$p], y1: [$y], p0: [$p], y0: [$y_wrong]}
        "10011010": {p1: [$p], y1: [$y_wrong], p0: [$p], y0: [$y]}
        "10111011": {p1: [$p], y1: [$y, $y_wrong], p0: [$p], y0: [$y, $y_wrong]}
        "01100110": {p1: [$p_wrong], y1: [$y], p0: [$p_wrong], y0: [$y]}
        "10100110": {p1: [$p], y1: [$y], p0: [$p_wrong], y0: [$y]}
        "01101010": {p1: [$p_wrong], y1: [$y], p0: [$p], y0: [$y]}
        "11101110": {p1: [$p, $p_wrong], y1: [$y], p0: [$p, $p_wrong], y0: [$y]}
    trial:
      <<: *two_arms
      variables:
        - {name: [X1, X3, X4], mean: [5, 0, 0], sd: 1}
        - {name: X2, law: bernoulli, mean: 0.5}
        - {name: [e_y, e_1], covariance: [[2, 0.5], [0.5, 2]]}
        - {name: S1, law: fixed, mean: 1, terms: {X1: 1, X2: -1, e_1: 1}}
        - {name: S2, mean: -5.8, terms: {S1: 1}, sd: 0.3, then: is_positive}
        - {name: curve, law: fixed, terms: {"S1:S1": 0.012345679}, then: exp}  # exp((S1/9)²)
        - {name: S3, terms: {curve: 1}, sd: 1}
        - {name: Y, arm: treated, law: fixed, mean: 10, terms: {X1: 8, X2: 12, X3: 10, X4: 4, e_y: 1}}
        - {name: Y, arm: control, law: fixed, mean: 6, terms: {X1: 7, X2: 10, X3: 9, X4: 6, e_y: 1}}
      missing: [{chance_of: observed, log_odds: 3.5, terms: {S2: -5}}]
    truths: *ten
    analyses:
      elw: &several
        method: empirical_likelihood
        response_models: {treated: $p1, control: $p0}
        outcome_models: {treated: $y1, control: $y0}
        variance: influence  # the table has no standard errors
      own_arm: {<<: *several, calibrate_to: own_arm}
