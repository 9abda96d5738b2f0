# The antidepressant trial as analysed by Liu et al., "Sensitivity analysis in longitudinal
# clinical trials via distributional imputation". data/README.md says where the file comes from.
title: Antidepressant trial with high dropout
seed: 2024

trials:
  depression:
    path: ../../data/hamd_high_dropout.sas7bdat
    subject: PATIENT
    arm: TRT                     # 1 is placebo, 2 the drug
    control: 1
    visit: week
    outcome: change              # of the HAMD-17 score
    baseline: basval
    change_from_baseline: true
    better: lower

analyses:
  # The paper's method and set-up, with ten times its bootstrap replicates.
  distributional: &paper
    <<: &shared
      covariates: [basval]
      model: {by_arm: all, reml: false}
      adjust: interacted
      assumptions: [mar, jump_to_reference, return_to_baseline, washout]
      estimands:
        - mean
        - responder: {threshold: -0.5, scale: relative_change, cut: threshold}
        - distribution: {scale: relative_change}
    method: distributional
    small_sample_correction: false
    imputations: 100
    bootstrap: 1000

  # The same with no Monte Carlo error in the estimates.
  exact:
    <<: *paper
    imputations: exact

  # The paper's comparator, with more imputations than its 100.
  rubin:
    <<: *shared
    method: multiple_imputation
    imputations: 1000
