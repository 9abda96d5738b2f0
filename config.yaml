# A plan: which trials to read, and how to analyse them. docs/config.md lists every key.
# The data are real, but this is an illustration, not the trials' own analysis plans: the claims,
# their order, the margins and the assumptions were chosen with the results already known.
title: Periodontal therapy in pregnancy (an illustration, not the trial's own analysis)
seed: 2024                         # the same seed gives the same numbers

trials:
  # 823 pregnant women with gum disease had periodontal therapy, or only brief oral examinations.
  # One in five missed the last examination. The trial itself asked whether therapy prevents
  # preterm birth, and found no sign that it does.
  opt:
    label: OPT
    path: data/opt.csv             # relative to this file
    subject: PID
    arm: Group
    control: C
    arm_labels: {T: Therapy, C: Control}
    population: All randomised women
    endpoints:
      pocket_depth:
        label: Pocket depth
        unit: mm
        outcome: [V3.PD.avg, V5.PD.avg]      # wide layout: one column per visit
        visits: [21–24 weeks, 29–32 weeks]   # what to call them
        baseline: BL.PD.avg
        analyse_as: change
        better: lower
      term_birth:
        label: Pregnancy reaching 37 weeks
        outcome: Preg.ended...37.wk          # one row per subject
        success: "No"                        # makes the outcome binary
      birthweight:
        label: Birthweight
        unit: g
        outcome: Birthweight

  # A three-arm test needs a third arm: family therapy, cognitive behavioural therapy or neither.
  anorexia:
    label: "Anorexia trial: Body weight"
    unit: lb
    path: data/anorexia.csv
    arm: Treat
    control: Cont
    arm_labels: {CBT: CBT, FT: Family therapy, Cont: Control}
    outcome: Postwt
    baseline: Prewt

analyses:
  # An endpoint's first analysis is its primary, and the others are sensitivity analyses. Each is
  # of the last visit, and tests superiority over control unless told otherwise.
  depth:
    label: Mixed model
    endpoint: pocket_depth
    method: mmrm
    covariates: [BL.PD.avg, Clinic]          # randomisation was stratified by clinic
    model: {by_arm: covariance}              # therapy also narrows the spread
    tests: &depth_tests                      # named, so that the next two can repeat them
      - {type: superiority}
      - {type: superiority, margin: 0.3}     # by more than 0.3 mm
    # calibrate: {replicates: 1000}          # does the test hold its level on trials like this one?

  depth_imputed:                   # Liu et al.: what if those who left lost the therapy's benefit?
    label: Distributional imputation
    endpoint: pocket_depth
    method: distributional
    covariates: [BL.PD.avg, Clinic]
    model: {by_arm: covariance}
    assumptions: [mar, jump_to_reference, return_to_baseline]
    tests: *depth_tests
    tipping_point: true            # how much worse must they have done to change the conclusion?

  depth_nonignorable:              # Li et al.: what if missing the visit depends on its result?
    label: Response model
    endpoint: pocket_depth
    method: nonignorable
    covariates: [BL.PD.avg, Clinic]
    gamma: -1                      # each mm worse multiplies the odds of missing it by 2.7;
    tests: *depth_tests            # with `instruments` in its place, gamma is estimated

  term:                            # is therapy safe: at most 5 points fewer pregnancies reach term?
    label: Multiple imputation
    endpoint: term_birth
    method: multiple_imputation
    tests: [{type: non_inferiority, margin: 0.05}]
    tipping_point: true

  term_doubted:                    # Sidi and Harel: an uncertain belief about the women who were lost
    label: Two-stage imputation
    endpoint: term_birth
    method: two_stage
    multiplier:                    # on therapy, they reach term half as often as the others
      T: {mean: 0.5, sd: 0.1}
    tests: [{type: non_inferiority, margin: 0.05}]

  weight:                          # Tan et al.: weights the observed to stand for all randomised
    label: Weighted comparison
    endpoint: birthweight
    method: empirical_likelihood
    outcome_models: [[Clinic, Age, Hypertension]]  # one right model of either kind is enough
    response_models: [[Age]]                       # 14 missing weights support no more

  retention:                       # Ghosh et al.: does CBT keep half of family therapy's effect?
    label: Three-arm test
    trial: anorexia
    method: ancova
    covariates: [Prewt]
    tests:
      - {type: three_arm, experimental: CBT, reference: FT, placebo: Cont, retention: 0.5,
         procedure: hierarchical_calibrated}

multiplicity:
  confirmatory:                    # each claim is tested only if those before it are shown
    procedure: fixed_sequence
    hypotheses:
      H1: {analysis: depth, margin: 0}
      H2: {analysis: term}
      H3: {analysis: depth, margin: 0.3}
      H4: {analysis: weight}
