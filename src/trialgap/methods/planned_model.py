"""The analysis model that a plan's `adjust` names, set up for a trial and put into words."""

from collections.abc import Iterator

import numpy as np

from trialgap.config.analyses.common_settings import AnalysisSettings, CompletedDataSettings
from trialgap.core.arrays import Floats, Ints
from trialgap.core.design import Design, aliased_columns, subject_design, without_aliased
from trialgap.core.errors import ConfigError, DataError, FitError, listing
from trialgap.core.labels import counted
from trialgap.core.outputs import Note
from trialgap.core.record import MEASURES, ArmEstimates
from trialgap.core.terms import main_effects
from trialgap.core.trial import Trial
from trialgap.core.wording import joined, sentence_case, visit_name
from trialgap.estimation.analysis_model import AnalysisModel
from trialgap.estimation.arm_means import ArmMeans
from trialgap.estimation.linear_model import LinearModel, Own
from trialgap.estimation.logistic_model import LogisticModel
from trialgap.estimation.mantel_haenszel import MantelHaenszel
from trialgap.methods.baseline_design import require_baseline_columns, stratum_of
from trialgap.methods.context import Context

Step = Context[CompletedDataSettings]

_FOR_RATES = ("logistic", "mantel_haenszel")
_MOST_STRATA = 1000


def model_of_means(
    context: Step, visit: int, rows: Ints | None = None, *, own_variances: bool = False
) -> tuple[AnalysisModel, list[Note]]:
    """For the values of the subjects `rows`; by default, of the context's `level`."""
    trial, adjust = context.trial, context.settings.adjust
    rows = context.rows if rows is None else rows
    if adjust == "none":
        return ArmMeans(trial.arm[rows], rates=False), []
    own: Own = "slopes" if adjust == "interacted" else "variance" if own_variances else "nothing"
    design, notes = covariate_design(context, visit, rows, own_slopes=own == "slopes")
    return LinearModel(trial.arm[rows], design.matrix[:, 1:], own), notes


def model_of_rates(
    context: Step, visit: int, rows: Ints | None = None
) -> tuple[AnalysisModel, list[Note]]:
    trial, settings = context.trial, context.settings
    rows = context.rows if rows is None else rows
    measures = tuple(settings.measures)
    if settings.adjust == "logistic":
        design, notes = covariate_design(context, visit, rows)
        return LogisticModel(trial.arm[rows], design.matrix[:, 1:], measures), notes
    if settings.adjust == "mantel_haenszel":
        return _mantel_haenszel(trial, settings.strata, measures, rows)
    return ArmMeans(trial.arm[rows], rates=True), []


def model_of_outcome(
    context: Step, visit: int, rows: Ints | None = None
) -> tuple[AnalysisModel, list[Note]]:
    """For a method whose one estimand is the outcome's own mean or proportion."""
    binary = context.trial.binary
    notes = check_adjustment(context, means=not binary, rates=binary)
    model, more = (model_of_rates if binary else model_of_means)(context, visit, rows)
    return model, notes + more


def check_adjustment(context: Step, *, means: bool, rates: bool) -> list[Note]:
    """Refuse a model that suits none of these estimands, and say what the covariates do."""
    trial, settings, adjust = context.trial, context.settings, context.settings.adjust
    if adjust in _FOR_RATES and not rates:
        raise ConfigError(
            f"adjust: {adjust} is for a binary outcome or a `responder` estimand. Set the trial's "
            "`success`, or use `adjust: ancova`."
        )
    if adjust == "interacted" and trial.binary:
        raise ConfigError("adjust: interacted is for means. For a binary outcome use `logistic`.")
    adjusts = adjust == "logistic" or (means and adjust != "none")
    if adjusts and not settings.imputes:
        require_baseline_columns(trial, settings.covariates)
    return list(_covariate_notes(context, adjusts))


def covariate_design(
    context: Context[AnalysisSettings], visit: int, rows: Ints, *, own_slopes: bool = False
) -> tuple[Design, list[Note]]:
    """The intercept and covariates of these subjects, without the columns that add nothing.

    It is refused if a covariate cannot be told from the arm, or no residual would be left.
    """
    trial, arm = context.trial, context.trial.arm[rows]
    where = f"at {visit_name(trial.visits[visit])}"
    whole = subject_design(trial, main_effects(context.settings.covariates), visit=visit)
    fitted = Design(whole.matrix[rows], whole.names, whole.parts)
    design, notes = without_aliased(fitted, np.arange(len(rows)), sentence_case(where))
    dummies = np.eye(len(trial.arms))[arm, 1:]
    if own_slopes:
        for index, label in enumerate(trial.arms):
            own = design.matrix[arm == index]
            _require_estimable(
                own, design.names, f"{where}, in arm {label!r}", "adjust: interacted"
            )
    else:
        names = (design.names[0], *trial.arms[1:], *design.names[1:])
        matrix = np.hstack([design.matrix[:, :1], dummies, design.matrix[:, 1:]])
        _require_estimable(matrix, names, where, "the comparison of arms")
    return design, notes


def require_estimates(trial: Trial, record: ArmEstimates, visit: str) -> ArmEstimates:
    """The record, unless some data set left one of its numbers undefined."""
    arms, unknown = len(trial.arms), np.flatnonzero(~np.isfinite(record.estimate))
    if not unknown.size:
        return record
    if unknown[0] < arms or record.pairs is None:
        raise FitError(
            f"at {visit_name(visit)}, the analysis model did not converge. Use fewer covariates."
        )
    measure, *pair = record.pairs[unknown[0] - arms].astype(int)
    raise DataError(
        f"at {visit_name(visit)}, the Mantel–Haenszel {MEASURES[measure].replace('_', ' ')} of "
        f"{listing(trial.arms[arm] for arm in pair)} is zero or infinite, for want of successes or "
        "failures in the strata. Use `measures: difference`, or `adjust: logistic`."
    )


def describe_means(settings: CompletedDataSettings, *, own_variances: bool = False) -> str:
    if settings.adjust == "none" or not settings.covariates:
        return "Means are unadjusted."
    slopes = "separate slopes in each arm" if settings.adjust == "interacted" else "common slopes"
    if own_variances and settings.adjust != "interacted":
        slopes += " and each arm's own residual variance"
    return (
        f"Means were adjusted for {joined(settings.covariates)} by analysis of covariance with "
        f"{slopes}, averaging each arm's predictions over all subjects."
    )


def describe_rates(settings: CompletedDataSettings) -> str:
    if settings.adjust == "logistic":
        return (
            f"Success was regressed on {joined(['the arm', *settings.covariates])} by logistic "
            "regression. Each arm's rate is its mean prediction over all subjects "
            "(g-computation); within a data set its variance is that of Ye et al. (2023)."
        )
    if settings.adjust == "mantel_haenszel":
        return (
            f"Arms were compared within the strata of {joined(settings.strata)} with "
            "Mantel–Haenszel weights; each arm's own rate is unadjusted. Within a data set the "
            "variance is Sato's for a difference, Greenland and Robins's for a ratio, and Robins, "
            "Breslow and Greenland's for an odds ratio."
        )
    return "The proportions are unadjusted."


def describe_outcome_model(context: Step) -> str:
    return (describe_rates if context.trial.binary else describe_means)(context.settings)


def _require_estimable(matrix: Floats, names: tuple[str, ...], where: str, what: str) -> None:
    if len(matrix) <= len(names):
        raise DataError(
            f"{where}: {len(matrix)} subjects are too few for {len(names)} coefficients and a "
            "variance. Use fewer covariates."
        )
    if (aliased := aliased_columns(matrix)).any():
        raise DataError(
            f"{where}: {what} is not estimable, because the term {names[aliased.argmax()]!r} "
            "follows from the arm and the other covariates. Drop it, or merge sparse levels."
        )


def _mantel_haenszel(
    trial: Trial, strata: list[str], measures: tuple[str, ...], rows: Ints
) -> tuple[MantelHaenszel, list[Note]]:
    if not strata:
        raise ConfigError("adjust: mantel_haenszel needs `strata`, the columns to stratify by.")
    levels, stratum = np.unique(stratum_of(trial, strata)[rows], return_inverse=True)
    if len(levels) > _MOST_STRATA:
        raise ConfigError(f"strata: {len(levels):,} strata are too many. Use coarser columns.")
    model = MantelHaenszel(trial.arm[rows], stratum, measures)
    present = model.counts > 0
    if not (shared := present.T @ present).all():
        apart = listing(trial.arms[arm] for arm in np.argwhere(~shared)[0])
        raise DataError(f"strata: no stratum holds both of the arms {apart}. Use coarser strata.")
    if not (lacking := ~present.all(axis=1)).any():
        return model, []
    subjects = model.counts[lacking].sum()
    text = (
        f"{lacking.sum()} of {len(levels)} strata, with {counted(subjects, 'subject')}, lack an "
        "arm, and add nothing to the comparisons with that arm."
    )
    return model, [Note(text, warning=bool(subjects > len(rows) / 10))]


def _covariate_notes(context: Step, adjusts: bool) -> Iterator[Note]:
    trial, settings = context.trial, context.settings
    if adjusts:
        for name in settings.covariates:
            if trial.column(name).values.ndim > 1:
                text = (
                    f"The analysis is adjusted for {name!r}, which changes over time and may carry "
                    "part of the treatment's effect. To use it for imputation only, name it in "
                    "`model.terms` instead."
                )
                yield Note(text, warning=True)
    unadjusted = trial.binary and settings.adjust not in _FOR_RATES
    if unadjusted and settings.covariates and settings.imputes:
        yield Note("The covariates inform the imputation; the proportions are unadjusted.")
