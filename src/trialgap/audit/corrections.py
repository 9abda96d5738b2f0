"""Every change to a released number. `make docs` shows both lists in docs/corrections.md.

Add an entry with the change itself, and make its tests as narrow as the fault: a replay accepts
whatever they cover. Never rename or remove one.
"""

from trialgap.audit import affected, misread
from trialgap.audit.revisions import (
    ESTIMATES,
    INTERVALS,
    ROWS,
    STANDARD_ERRORS,
    ChangedDefault,
    Correction,
)

_IMPUTING_SCORES = ("conditional_mean", "distributional", "multiple_imputation")

CORRECTIONS: list[Correction] = [
    Correction(
        name="text-codes",
        wrong="Codes that a file stores as text or as categories were fitted as one slope.",
        affects="Analyses that use such a column of digits, such as sites 701, 705 and 900, "
        "unless it is under `categorical` or has leading zeros.",
        applies=misread.uses_digits_as_codes,
        moves=ESTIMATES,
        step="ingest",
    ),
    Correction(
        name="visit-order",
        wrong="Numbers in the visits' labels overruled the file's own order, such as AVISITN. "
        "Where the labels had none, alphabetical codes overruled it.",
        affects="Trials without `visits` where the two disagree, or where such codes put Week 12 "
        "before Week 4. It is an error if the file gives two different orders.",
        applies=misread.visits_were_misordered,
        moves=ROWS,
        step="ingest",
        refusal=r"the visits are .+ by .+, but .+ List them in order under `visits`",
    ),
    Correction(
        name="visit-before-baseline",
        wrong="A visit before the baseline visit was analysed as a later one, because of its label "
        "or its alphabetical code.",
        affects="Trials with `baseline: {visit: V}` and without `visits`, where the file's own "
        "order puts a visit such as Screening before V.",
        refusal=r"`baseline`: visit .+ comes before the baseline visit",
        refuses=misread.baseline_was_misplaced,
    ),
    Correction(
        name="event-at-omitted-visit",
        wrong="An event at a visit that `visits` omits was placed by the number in its label, "
        "against the file's own order.",
        affects="Results that use such events, as at an unscheduled Visit 101 that AVISITN puts "
        "before Visit 2. It is an error if the file also contradicts the order of `visits`.",
        applies=misread.event_changes_visit,
        rows=misread.depends_on_events,
        moves=ESTIMATES,
        step="ingest",
        refusal=r"holds .+, which is not an analysed visit",
        refuses=misread.event_has_no_place,
    ),
    Correction(
        name="labelled-code",
        wrong="A labelled code, such as 999 for 'Lost to follow-up', was analysed as a score.",
        affects="Columns with such a code that is not under `missing_values`.",
        refusal=r"is labelled .+ List it under `missing_values`",
    ),
    Correction(
        name="null-as-category",
        wrong="SPSS's `#NULL!` in a covariate of text was a category, not a missing value.",
        affects="Analyses that use such a covariate. The gaps are an error, or under "
        "`missing_covariates: mean_and_indicator` share a level with any others.",
        applies=lambda case: misread.covariate_holds_null(case.files),
        rows=misread.null_was_more_than_a_name,
        moves=ESTIMATES,
        step="ingest",
        refusal=r"column .+ has no value(\.| for subjects .+) Supply the values",
        refuses=misread.covariate_holds_null,
    ),
    Correction(
        name="percent-threshold",
        wrong="A percentage was taken as a fraction, so that nobody could succeed or respond.",
        affects="A threshold such as -30 on the scale `relative_change`.",
        refusal=r"On this scale it is a fraction",
    ),
    Correction(
        name="ignored-key",
        wrong="A key of the trial was accepted, and did nothing.",
        affects="The outcome under `carry_forward`; a column under both `numeric` and "
        "`categorical`.",
        refusal=r"`carry_forward` fills covariates|is under both `categorical` and `numeric`",
    ),
    Correction(
        name="carried-forward-label",
        wrong="Results from carried-forward values were labelled `mcar` or `mar`.",
        affects="Trials whose `where` accepts rows with a DTYPE such as LOCF. Imputation of scores "
        "keeps its assumptions' names.",
        applies=lambda case: case.trial.carried_forward is not None,
        rows=lambda case, row: row["assumption"] in ("mcar", "mar"),
        moves=frozenset({"assumption"}),
        step="test",
    ),
    Correction(
        name="margin-across-units",
        methods=_IMPUTING_SCORES,
        wrong="One margin was applied to estimands in different units, such as a mean and a rate.",
        affects="A test with a `margin` and no `estimand`, in an analysis with such estimands.",
        refusal=r"cannot apply to .+ alike, which are in different units",
    ),
    Correction(
        name="interval-by-visits",
        wrong="An interval for a rate near 0 or 1 depended on which other visits were asked for.",
        affects="Binary outcomes with several visits under `at`, where an arm has next to no "
        "successes or failures.",
        applies=affected.binary_at_several_visits,
        rows=affected.rate_near_a_bound,
        moves=INTERVALS,
        step="test",
    ),
    Correction(
        name="responder-limits",
        methods=_IMPUTING_SCORES,
        wrong="A responder rate's Wald limits could be impossible, or have no width.",
        affects="Rates with limits beyond 0 or 1, differences beyond −1 or 1, and either with "
        "no variance.",
        applies=lambda case: affected.has_responder(case.settings),
        rows=affected.responder_out_of_range,
        moves=INTERVALS,
        step="test",
    ),
    Correction(
        name="variances-by-arm",
        methods=("multiple_imputation",),
        wrong="The analysis pooled the arms' variances, though each was imputed with its own.",
        affects="Means, with `model.by_arm` other than `none` and `adjust: ancova`.",
        applies=affected.pooled_after_imputing_by_arm,
        rows=lambda case, row: row["estimand"] == "mean",
        moves=STANDARD_ERRORS,
        step="estimate",
    ),
    Correction(
        name="reml-convergence",
        methods=("mmrm", *_IMPUTING_SCORES),
        wrong="REML, or more rarely ML, reported no convergence, so a fallback was used or "
        "resamples were left out.",
        affects="Outcomes whose visits are correlated almost perfectly. If that is so only in "
        "resamples, estimates stay as they were, except under `multiple_imputation`.",
        applies=affected.some_fit_nearly_singular,
        rows=affected.rests_on_a_nearly_singular_fit,
        moves=ESTIMATES,
    ),
    Correction(
        name="collinear-df",
        methods=("mmrm",),
        wrong="The degrees of freedom were mostly rounding error.",
        affects="A heterogeneous covariance structure, with visits correlated above about "
        "0.9999995.",
        refusal=r"rounding error spoils the degrees of freedom",
    ),
    Correction(
        name="ls-means-by-visit",
        methods=("mmrm",),
        wrong="A column that the visit alone decides was set to its mean over all visits.",
        affects="`ls_means: equal` with such a column, as with the week as a number.",
        applies=affected.equal_weights_over_a_visits_column,
        moves=ESTIMATES,
        step="estimate",
    ),
    Correction(
        name="binary-imputation",
        methods=("multiple_imputation", "two_stage"),
        wrong="Imputed chances of success leant towards a half where few subjects resembled the "
        "dropouts, ignored the scores behind a threshold, and were arbitrary at a covariate's "
        "level with no outcome.",
        affects="Binary outcomes with missing values. Every such analysis has new random draws.",
        applies=lambda case: case.trial.binary,
        rows=lambda case, row: (
            case.simulated or row["table"] == "calibration" or not case.trial.observed.all()
        ),
        moves=ESTIMATES,
    ),
    Correction(
        name="saturated-selection",
        methods=("tsiatis",),
        wrong="In a resample, selection could go on to an exact fit, and rounding chose the last "
        "term.",
        affects="Bootstrap standard errors, where a resample leaves an arm no more distinct "
        "outcomes than there are candidate terms.",
        applies=affected.selection_could_saturate,
        rows=affected.rests_on_few_outcomes,
        moves=STANDARD_ERRORS,
    ),
    Correction(
        name="level-without-outcomes",
        methods=("empirical_likelihood",),
        wrong="Subjects at a level that an arm's working model never saw were predicted as another "
        "level, which one depending on the levels' names.",
        affects="A factor, or an indicator of missing values, with a level at which some arm has "
        "no outcome.",
        applies=affected.level_unseen_in_an_arm,
        moves=ESTIMATES,
    ),
    Correction(
        name="level-lost-in-resamples",
        methods=("empirical_likelihood",),
        wrong="A level that a resample lost in one arm was predicted as another level, which one "
        "depending on the levels' names; in a logistic model, rounding also moved its prediction.",
        affects="Bootstrap standard errors, where a covariate has a level with few outcomes in "
        "some arm, such as a small site.",
        applies=affected.level_lost_in_a_resample,
        moves=STANDARD_ERRORS,
    ),
]

CHANGED_DEFAULTS: list[ChangedDefault] = [
    ChangedDefault(
        name="responder-cut",
        methods=_IMPUTING_SCORES,
        estimand="responder",
        key="cut",
        old="threshold",
        why="Cutting imputed values at the threshold biases rates where scores come in steps.",
    ),
    ChangedDefault(
        name="responder-interval",
        methods=_IMPUTING_SCORES,
        key="interval",
        old="wald",
        applies=affected.has_responder,
        why="Wald's intervals for responder rates miss their level in one tail.",
    ),
    ChangedDefault(
        name="nonignorable-inference",
        methods=("nonignorable",),
        key="variance",
        old="bootstrap",
        why="The bootstrap refuses most small trials, in which the instrument is weak.",
    ),
    ChangedDefault(
        name="small-sample-correction",
        methods=(
            "ancova",
            "change_score",
            "distributional",
            "empirical_likelihood",
            "koch",
            "tsiatis",
        ),
        key="small_sample_correction",
        old=False,
        why="Bootstrap variances fell short in small trials and were referred to the normal law, "
        "so tests rejected too often.",
    ),
]
