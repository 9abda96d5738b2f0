# Liu et al., Sensitivity analysis in longitudinal clinical trials via
# distributional imputation: Table 1 and Tables S1 to S8.
title: Distributional and multiple imputation (Liu and others)
seed: 2021

simulations:
  sensitivity:
    replicates: {quick: 4, validation: 1000, paper: 1000}
    per_shard: 50
    grid: {n: [100, 500, 1000]}
    trial: &trial
      arms: {control: $n, treated: $n}
      variables:
        - {name: [X1, X2, X3], sd: 1}
        - name: [Y1, Y2, Y3, Y4, Y5]
          arm: control
          mean: [0.50, 0.73, 1.55, 2.19, 4.29]
          terms:
            X1: [1.00, 0.80, -0.07, -0.08, 0.62]
            X2: [-3.00, -1.46, 1.31, -1.35, -1.76]
            X3: [2.00, 0.16, -0.09, 0.95, 1.30]
          covariance:
            - [4.00, 2.66, -0.63, 1.58, 1.93]
            - [2.66, 5.01, 0.34, 1.10, 1.81]
            - [-0.63, 0.34, 4.27, 0.98, 0.42]
            - [1.58, 1.10, 0.98, 5.41, 3.09]
            - [1.93, 1.81, 0.42, 3.09, 6.99]
        - name: [Y1, Y2, Y3, Y4, Y5]
          arm: treated
          mean: [0.50, 2.16, 7.31, 6.45, 5.82]
          terms:
            X1: [1.00, 1.08, 0.39, 1.05, 0.09]
            X2: [-3.00, -2.24, -3.29, -0.22, 0.83]
            X3: [2.00, 1.23, 0.88, 0.18, -0.47]
          covariance:
            - [4.00, 2.91, 2.28, 0.12, 0.21]
            - [2.91, 5.36, 4.74, 1.99, 0.73]
            - [2.28, 4.74, 8.23, 2.63, -0.22]
            - [0.12, 1.99, 2.63, 5.67, 0.37]
            - [0.21, 0.73, -0.22, 0.37, 5.16]
      baseline: Y1
      outcome: [Y2, Y3, Y4, Y5]
      # The paper calls this the chance of staying, but only dropping out leaves its 79% complete.
      missing:
        - {arm: control, log_odds: -3.2, terms: {previous: 0.2}}
        - {arm: treated, log_odds: -4.0, terms: {previous: 0.2}}
    truths:
      - {assumption: jump_to_reference, estimand: mean, value: 1.5400}
      - {assumption: jump_to_reference, estimand: responder, value: 0.2197}
      - {assumption: jump_to_reference, estimand: quantile_0.5, value: 1.5570}
      - {assumption: return_to_baseline, estimand: mean, value: 1.5896}
      - {assumption: return_to_baseline, estimand: responder, value: 0.2192}
      - {assumption: return_to_baseline, estimand: quantile_0.5, value: 1.8120}
      - {assumption: washout, estimand: mean, value: 0.7858}
      - {assumption: washout, estimand: responder, value: 0.1478}
      - {assumption: washout, estimand: quantile_0.5, value: 1.1313}
    analyses:
      di_5: &di
        <<: &shared
          covariates: &covariates [X1, X2, X3]
          # Outcomes are imputed given the baseline, but the estimates adjust for X alone.
          model: &model
            terms: [arm*visit, X1*visit, X2*visit, X3*visit, Y1*visit]
            by_arm: all
            reml: false
          adjust: interacted
          assumptions: [jump_to_reference, return_to_baseline, washout]
          estimands: [mean, responder: {threshold: 4.5, cut: threshold}, quantile: 0.5]
          interval: wald
          imputations: 5
          bootstrap: 100
        method: distributional
        small_sample_correction: false
      di_10: {<<: *di, imputations: 10}
      di_100: {<<: *di, imputations: 100}
      mi_5: &mi {<<: *shared, method: multiple_imputation}
      mi_10: {<<: *mi, imputations: 10}
      mi_100: {<<: *mi, imputations: 100}

  # Not in the paper: the mean's true variance, from more trials with no bootstrap to speak of.
  spread:
    replicates: {quick: 4, validation: 4000, paper: 4000}
    per_shard: 2000
    grid: {n: [100, 1000]}
    trial: *trial
    analyses:
      di_100: {method: distributional, covariates: *covariates, model: *model, adjust: interacted,
               assumptions: jump_to_reference, imputations: 100, bootstrap: 2,
               small_sample_correction: false}
