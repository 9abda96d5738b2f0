# The CDISC pilot trial of xanomeline in Alzheimer's disease: Tables 14-3.01 and 14-3.02 of its
# study report, and the mixed model that would take their place today. Copy adadas.parquet and
# adcibc.parquet to data/; data/README.md says from where.
title: CDISC pilot trial

trials:
  pilot:
    path: ../../data/adadas.parquet
    where: {EFFFL: Y, ANL01FL: Y}      # the efficacy population, one record per visit
    population: Efficacy
    subject: USUBJID
    arm: TRTP
    control: Placebo
    arm_labels: {Placebo: Placebo, Xanomeline Low Dose: Xanomeline Low Dose}   # for their order
    visit: AVISIT
    visits: [Week 8, Week 16, Week 24]
    categorical: [SITEGR1]
    better: lower
    endpoints:
      adas_cog:                        # with the file's own carried-forward rows, as published
        label: ADAS-Cog (11), LOCF
        where: {PARAMCD: ACTOT, DTYPE: [null, LOCF]}
        outcome: CHG
        baseline: BASE
        recorded_as: change
      adas_cog_observed:
        label: ADAS-Cog (11), observed
        where: {PARAMCD: ACTOT, DTYPE: null}
        outcome: CHG
        baseline: BASE
        recorded_as: change
      cibic:
        label: CIBIC+, LOCF
        path: ../../data/adcibc.parquet
        where: {DTYPE: [null, LOCF]}
        outcome: AVAL

analyses:
  table_14_3_01:
    endpoint: adas_cog
    method: ancova
    covariates: [BASE, SITEGR1]
    tests:
      - {type: trend, doses: {Placebo: 0, Xanomeline Low Dose: 54, Xanomeline High Dose: 81}}
      - &each_dose {type: superiority}
      - &high_against_low {type: superiority, arm: Xanomeline High Dose, versus: Xanomeline Low Dose}
  table_14_3_02:
    endpoint: cibic
    method: ancova
    covariates: [SITEGR1]
    tests: [*each_dose, *high_against_low]
  repeated_measures:
    endpoint: adas_cog_observed
    method: mmrm
    model: {terms: [TRTP*AVISIT, BASE*AVISIT, SITEGR1]}
    at: [Week 24, average]

report:
  table_numbers: {table_14_3_01: 14-3.01, table_14_3_02: 14-3.02}
