# Bias, level and refusals of every method's defaults. docs/level.md describes the design.
#
# Each method is a simulation of its own, so that a change to one reruns no other. A simulation
# joins the table if it has `truths`, and a grid of `case` and `n`.
# To save time, `bootstrap: 100` and, for events, `imputations: 20` depart from the defaults.
title: Level of the defaults in small and awkward trials
seed: 2026

simulations:
  # Scores, with dropout completely at random.
  complete_case: &scores
    replicates: &many {quick: 2, full: 1600}
    per_shard: 800
    parameters: &plain
      law: normal
      then: null
      control_sd: 1
      dropout: [0.03, 0.03, 0.03]
      treated_dropout: [0.15, 0.15, 0.15]
      dropout_on: {}
      responder_difference: 0
    grid:
      n: &sizes
        <<: &small
          25: {even: {control: 25, treated: 25}, uneven: {control: 25, treated: 75}}
          50: {even: {control: 50, treated: 50}, uneven: {control: 50, treated: 150}}
        200: {even: {control: 200, treated: 200}, uneven: {control: 200, treated: 600}}
      case:
        <<: &cases
          integer: &integer {arms: $even, then: round}
          skewed: {arms: $even, law: gamma}
          spreads: &spreads
            arms: $uneven
            control_sd: 2
            dropout: 0.1
            treated_dropout: 0.1
            # Y3 is normal about 0, with a variance of 0.34 + 1.4896 SD².
            responder_difference: -0.11528
        skewed_spreads: {<<: *spreads, law: gamma}
    trial: &visits
      arms: $arms
      variables:
        - {name: [base, X], sd: 1}
        # As gamma variables of one shape, these have a skewness of 2.
        - {name: [E1, E2, E3], arm: control, law: $law, mean: $control_sd, sd: $control_sd}
        - {name: [E1, E2, E3], arm: treated, law: $law, mean: 1, sd: 1}
        - {name: centre, arm: control, law: fixed, mean: $control_sd}
        - {name: centre, arm: treated, law: fixed, mean: 1}
        - {name: Y1, law: fixed, then: $then, terms: {base: 0.5, X: 0.3, E1: 1, centre: -1}}
        - {name: Y2, law: fixed, then: $then, terms: {base: 0.2, X: 0.12, Y1: 0.6, E2: 1, centre: -1}}
        - {name: Y3, law: fixed, then: $then, terms: {base: 0.2, X: 0.12, Y2: 0.6, E3: 1, centre: -1}}
      baseline: base
      outcome: [Y1, Y2, Y3]
      missing: &missing
        - {arm: control, rate: $dropout, terms: $dropout_on}
        - {arm: treated, rate: $treated_dropout, terms: $dropout_on}
    truths: [{value: 0}]
    warnings:
      unequal_variances: may not share one variance
      skew: are skewed
    analyses:
      complete_case: {method: complete_case}
  change_score: &completers
    <<: *scores
    grid: {n: *sizes, case: *cases}
    analyses:
      change_score: {method: change_score}
  ancova:
    <<: *completers
    analyses:
      ancova: &adjusted {method: ancova, covariates: [base, X]}
  carried_forward:
    <<: *completers
    replicates: &enough {quick: 2, full: 800}
    analyses:
      locf: {<<: *adjusted, method: locf}
      bocf: {<<: *adjusted, method: bocf}
  koch:
    <<: *completers
    analyses:
      koch: &resampled {<<: *adjusted, method: koch, bootstrap: 100}

  # Scores, with dropout that depends on the baseline.
  tsiatis: &given_baseline
    <<: *completers
    replicates: *enough
    parameters: {<<: *plain, dropout_on: {base: -0.5}}
    analyses:
      tsiatis: {<<: *resampled, method: tsiatis}
  empirical_likelihood:
    <<: *given_baseline
    analyses:
      empirical_likelihood: {<<: *resampled, method: empirical_likelihood}

  # Scores, with dropout that depends on the last outcome.
  mmrm: &given_history
    <<: *given_baseline
    parameters: &at_random {<<: *plain, dropout_on: {previous: -0.5}}
    analyses:
      mmrm: {<<: *adjusted, method: mmrm}
  multiple_imputation: &imputed
    <<: *given_history
    truths:
      - {estimand: mean, value: 0}
      - {estimand: responder, value: $responder_difference}
      - {estimand: quantile_0.5, value: 0}
    analyses:
      multiple_imputation: &rubin
        <<: *adjusted
        method: multiple_imputation
        estimands: [mean, responder: {threshold: 1}, quantile: 0.5]
  distributional:
    <<: *imputed
    replicates: {quick: 2, full: 4000}
    per_shard: 500
    analyses:
      distributional: &distributional {<<: *rubin, method: distributional, bootstrap: 100}
  conditional_mean:
    <<: *imputed
    analyses:
      conditional_mean: {<<: *distributional, method: conditional_mean}

  # What the warning of unequal variances advises.
  multiple_imputation_by_arm: &by_arm
    <<: *imputed
    grid: {n: *sizes, case: {spreads: *spreads}}
    analyses:
      multiple_imputation by arm: {<<: *rubin, model: {by_arm: covariance}}
  distributional_by_arm:
    <<: *by_arm
    grid: {n: *small, case: {spreads: *spreads}}
    analyses:
      distributional by arm: {<<: *distributional, model: {by_arm: covariance}}

  # Other assumptions than MAR. The arms are alike, so each of them holds.
  reference_based:
    <<: *completers
    replicates: *enough
    grid: {n: *small, case: {integer: *integer}}
    analyses:
      multiple_imputation: &referring
        <<: *adjusted
        method: multiple_imputation
        assumptions: [jump_to_reference, placebo_washout]
      distributional: {<<: *referring, method: distributional, bootstrap: 100}
      conditional_mean: {<<: *referring, method: conditional_mean}
  retrieved_dropout:
    <<: *completers
    replicates: {quick: 2, full: 900}
    per_shard: 900
    grid: {n: *sizes, case: {events: {arms: $even}}}
    trial:
      arms: $arms
      variables:
        - {name: base, sd: 1}
        - {name: stopped, law: bernoulli, mean: 0.6}
        - {name: Y, terms: {base: 0.5, stopped: -0.5}, sd: 1}
      baseline: base
      outcome: Y
      events: {Y: stopped}
      missing: [{rate: 0.45, terms: {stopped: 30}, about: {stopped: 1}}]
    analyses:
      multiple_imputation: &retrieving
        {method: multiple_imputation, covariates: base, assumptions: retrieved_dropout}
      distributional: {<<: *retrieving, method: distributional, bootstrap: 100}
      conditional_mean: {<<: *retrieving, method: conditional_mean}

  # Scores, with dropout that depends on the missing outcome itself.
  nonignorable:
    <<: *completers
    replicates: *enough
    trial:
      <<: *visits
      outcome: Y1
      missing:
        - {arm: control, rate: 0.15, terms: {outcome: -0.5}}
        - {arm: treated, rate: 0.3, terms: {outcome: -0.5}}
    analyses:
      nonignorable: {method: nonignorable, covariates: X, instruments: base}

  # Successes, with dropout completely at random.
  binary_complete_case: &successes
    replicates: *enough
    per_shard: 800
    parameters: *plain
    grid:
      n: *sizes
      case:
        binary: {arms: $even}
        binary_uneven: &uneven {arms: $uneven, dropout: 0.1, treated_dropout: 0.1}
    trial:
      arms: $arms
      variables:
        - {name: X, sd: 1}
        - {name: base, law: bernoulli, mean: 0.4}
        - {name: Y1, law: bernoulli, log_odds: -1, terms: {X: 0.5, base: 1}}
        - {name: Y2, law: bernoulli, log_odds: -1.8, terms: {X: 0.5, base: 0.5, Y1: 2}}
        - {name: Y3, law: bernoulli, log_odds: -1.8, terms: {X: 0.5, base: 0.5, Y2: 2}}
      baseline: base
      outcome: [Y1, Y2, Y3]
      missing: *missing
    truths: [{value: 0}]
    warnings: {small_trial: are for large samples}
    analyses:
      complete_case: {method: complete_case}
      complete_case logistic: &logistic {<<: *adjusted, method: complete_case, adjust: logistic}
      complete_case mantel_haenszel: &stratified
        {method: complete_case, adjust: mantel_haenszel, strata: base}
      # What their warning advises.
      complete_case logistic, Newcombe: {<<: *logistic, interval: newcombe}
      complete_case mantel_haenszel, score: {<<: *stratified, interval: miettinen_nurminen}
  binary_ancova:
    <<: *successes
    analyses:
      ancova: *adjusted
  binary_koch:
    <<: *successes
    analyses:
      koch: *resampled
  # Filling by a rule keeps the arms alike only if their dropout is.
  binary_filled:
    <<: *successes
    replicates: *many
    grid: {n: *sizes, case: {binary_uneven: *uneven}}
    analyses:
      worst_case: {method: worst_case}
      best_case: {method: best_case}
      locf: {method: locf}

  # Successes, with dropout that depends on a covariate.
  binary_tsiatis: &successes_given_baseline
    <<: *successes
    parameters: {<<: *plain, dropout_on: {X: -0.5}}
    analyses:
      tsiatis: {<<: *resampled, method: tsiatis}
  binary_empirical_likelihood:
    <<: *successes_given_baseline
    analyses:
      empirical_likelihood: {<<: *resampled, method: empirical_likelihood}

  # Successes, with dropout that depends on the last outcome.
  binary_multiple_imputation: &successes_given_history
    <<: *successes
    parameters: {<<: *plain, dropout_on: {previous: -1}}
    analyses:
      multiple_imputation: {<<: *adjusted, method: multiple_imputation}
  two_stage:
    <<: *successes_given_history
    analyses:
      two_stage: {<<: *adjusted, method: two_stage}

  # Counts and times to event. The arms' rates are alike, and dropout is completely at random.
  negative_binomial: &counts
    replicates: *enough
    per_shard: 800
    parameters: {control_spread: 1.2, control_stay: 10, treated_stay: 1.5}
    grid:
      n: *sizes
      case:
        counts: &lost {arms: $even}
        counts_uneven: &lost_uneven {arms: $uneven, control_stay: 3, treated_stay: 3}
        dispersions: {<<: *lost_uneven, control_spread: 2.4}
    trial:
      arms: $arms
      variables:
        - {name: X, sd: 1}
        - {name: own, arm: control, law: gamma, mean: 1.5, sd: $control_spread}
        - {name: own, arm: treated, law: gamma, mean: 1.5, sd: 1.2}
        - &risk {name: risk, law: fixed, terms: {X: 0.3}, then: exp}
        - {name: rate, law: fixed, terms: {"own:risk": 1}}
        - &control_stay {name: stay, arm: control, law: exponential, mean: $control_stay}
        - &treated_stay {name: stay, arm: treated, law: exponential, mean: $treated_stay}
      outcome: rate
      better: lower
      follow_up: {kind: count, dropout: stay}
    truths: [{value: 1}]
    warnings:
      small_trial: are for large samples
      dispersions: may not share one dispersion
    analyses:
      negative_binomial: {method: negative_binomial, covariates: X}
  count_imputation:
    <<: *counts
    replicates: *enough
    grid: {n: *sizes, case: {counts: *lost, counts_uneven: *lost_uneven}}
    analyses:
      multiple_imputation: &events_imputed {method: multiple_imputation, covariates: X, imputations: 20}
  times_to_event: &times
    <<: *counts
    replicates: *enough
    parameters: {control_stay: 10, treated_stay: 1.5}
    grid: {n: *sizes, case: {times: *lost, times_uneven: *lost_uneven}}
    trial:
      arms: $arms
      variables: [{name: X, sd: 1}, *risk, *control_stay, *treated_stay]
      outcome: risk
      follow_up: {kind: time_to_event, dropout: stay}
    truths:
      - &no_effect {estimand: hazard, value: 1}
      - {estimand: survival_0.75, value: 0}
      - {estimand: restricted_mean_0.75, value: 0}
      - {estimand: quantile_0.25, value: 0}
    warnings: {small_trial: are for large samples}
    analyses:
      cox: {method: cox}
      kaplan_meier:
        method: kaplan_meier
        estimands: [survival: 0.75, restricted_mean: 0.75, quantile: 0.25]
  time_imputation:
    <<: *times
    replicates: *many
    truths: [*no_effect]
    analyses:
      multiple_imputation: *events_imputed
