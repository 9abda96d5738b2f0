"""The fit and estimate steps of the methods that adjust one visit's outcome for covariates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from trialgap.config.analyses.adjustment_settings import AdjustmentSettings
from trialgap.core.arrays import Bools, Floats, Ints, row_blocks
from trialgap.core.limits import require_room
from trialgap.core.outputs import Cube, Note, Output, Table, rows_of
from trialgap.core.record import ArmEstimates
from trialgap.core.wording import visit_name
from trialgap.estimation.resampling import Resampling, from_replicates
from trialgap.methods.baseline_design import require_outcomes
from trialgap.methods.context import Context
from trialgap.methods.small_samples import (
    corrected,
    covariate_columns,
    describe_correction,
    residuals_of,
)
from trialgap.methods.subject_weights import account_for_failures, describe_strata, resampling

Step = Context[AdjustmentSettings]

_ADVICE = "Use fewer covariates, or analyse a visit with more outcomes."
_OUTCOMES_PER_COEFFICIENT = 10
_DISAGREEMENT = 2.0
# Enough replicates to share each pass over the design, and few enough to stay in cache.
_LEAST_BATCH, _CELLS = 100, 200_000


class Parameter(NamedTuple):
    arm: str
    """Empty for a coefficient that the arms share."""
    model: str
    term: str


@dataclass(frozen=True)
class Batch:
    """The fits for some rows of subject weights."""

    means: Floats
    """(replicates, arms); NaN where a fit failed."""
    coefficients: Floats
    """(replicates, parameters)"""
    events: Mapping[str, Bools] = field(default_factory=dict)
    """Replicates to count in the report, by the words that follow "5 of 1000 replicates"."""


@dataclass(frozen=True)
class Adjustment:
    """A method's fit to one visit, and how to repeat it."""

    plain: Batch
    parameters: Sequence[Parameter]
    refit: Callable[[Floats], Batch]
    influence: Floats | None
    """(subjects, arms): the derivative of each mean in each subject's weight, where it is known."""
    outcomes_per_coefficient: float
    """In the arm where it is least."""
    cells_per_replicate: int = 0
    """The size of the largest matrix of cross-products that `refit` holds."""
    model: tuple[Floats, Floats] | None = None
    """The textbook covariance of the means, and its `variance_noise`."""
    notes: Sequence[Note] = ()
    tables: Mapping[str, Table] = field(default_factory=dict)


def fit_visits(context: Step, adjust: Callable[[int], Adjustment]) -> Output:
    """Fit each visit to the trial and, unless the influence function is to serve, to resamples."""
    trial, settings, visits = context.trial, context.settings, context.visits()
    for visit in visits:
        require_outcomes(trial, visit)
    fits = {trial.visits[visit]: adjust(visit) for visit in visits}
    scheme = resampling(context, "bootstrap")
    axes = {"visit": list(fits), "arm": trial.arms}
    square = {**axes, "other_arm": trial.arms}
    influence = [_influence_covariance(fit, scheme.strata) for fit in fits.values()]
    cubes = {
        "means": Cube(np.stack([fit.plain.means[0] for fit in fits.values()]), axes),
        "influence_covariance": Cube(np.stack(influence), square),
    }
    if models := [fit.model for fit in fits.values() if fit.model]:
        covariances, noises = map(np.stack, zip(*models, strict=True))
        cubes["model_covariance"] = Cube(covariances, square)
        cubes["model_noise"] = Cube(noises, {"visit": list(fits), "part": None, **square})
    notes = [note for visit, fit in fits.items() for note in _plain_notes(context, visit, fit)]
    output = Output(cubes, _tables(fits), notes)
    only_a_check = settings.variance == "model"
    if settings.variance == "influence" or (only_a_check and context.results_only):
        return output
    return output + _bootstrap(context, scheme, fits)


def estimate_visits(
    context: Step,
    assumption: str,
    covariates: list[str],
    *,
    own_slopes: bool = False,
    origin: Floats | float = 0.0,
) -> Output:
    """The record under the chosen variance, and a table of every variance that was computed.

    The small-sample correction takes the method to regress the outcome, less each subject's
    `origin`, on `covariates`.
    """
    trial, settings, cubes = context.trial, context.settings, context.earlier.cubes
    estimates, checks = {}, []
    for position, visit in enumerate(context.visits()):
        subjects = np.bincount(trial.arm[trial.observed[:, visit]]).astype(float)
        records = _records(cubes, position, subjects)
        if "bootstrap" in records and settings.small_sample_correction:
            design = covariate_columns(trial, covariates, visit, own_slopes=own_slopes)
            residuals = residuals_of(trial.outcome[:, visit] - origin, trial.arm, design)
            scheme = resampling(context, "bootstrap")
            records["bootstrap"] = corrected(
                records["bootstrap"], residuals, scheme, trial.arm, rates=trial.binary
            )
        estimates[context.mean_target(assumption, visit)] = records[settings.variance]
        checks.append(_variance_check(trial.visits[visit], trial.arms, records))
    check = _stacked(checks)
    notes = _disagreement_notes(check, context.settings.variance)
    return Output(tables={"variance_check": check}, notes=notes, estimates=estimates)


def describe_variance(settings: AdjustmentSettings, model: str = "") -> str:
    """A sentence on the standard errors; `model` is the one for `variance: model`."""
    return {
        "model": model,
        "influence": "Standard errors came from the estimator's influence function.",
        "bootstrap": (
            f"Standard errors came from {settings.bootstrap} bootstrap replicates, drawn within "
            f"{describe_strata(settings)}, in each of which the whole analysis was repeated."
            f"{describe_correction(settings)}"
        ),
    }[settings.variance]


def _influence_covariance(fit: Adjustment, strata: Ints) -> Floats:
    """Centred within strata, whose sizes the bootstrap also holds fixed."""
    arms = fit.plain.means.shape[1]
    if fit.influence is None:
        return np.full((arms, arms), np.nan)
    sizes = np.bincount(strata)[strata, None]
    totals = np.column_stack([np.bincount(strata, column) for column in fit.influence.T])
    centred = (fit.influence - totals[strata] / sizes) * np.sqrt(sizes / np.maximum(sizes - 1, 1))
    covariance: Floats = centred.T @ centred
    return covariance


def _plain_notes(context: Step, visit: str, fit: Adjustment) -> list[Note]:
    settings, means, notes = context.settings, fit.plain.means, list(fit.notes)
    if context.trial.binary and (np.abs(means - 0.5) > 0.5 + 1e-9).any():
        text = (
            f"At {visit_name(visit)} the linear adjustment puts a proportion outside 0 to 1. "
            "`method: empirical_likelihood` always stays in range."
        )
        notes.append(Note(text, warning=True))
    if settings.variance != "influence":
        return notes
    if fit.outcomes_per_coefficient < _OUTCOMES_PER_COEFFICIENT:
        text = (
            f"At {visit_name(visit)} there are fewer than {_OUTCOMES_PER_COEFFICIENT} outcomes "
            "per fitted coefficient, so the influence function is likely to understate the "
            "standard errors. Prefer `variance: bootstrap`."
        )
        notes.append(Note(text, warning=True))
    return notes


def _bootstrap(context: Step, scheme: Resampling, fits: Mapping[str, Adjustment]) -> Output:
    trial, subjects = context.trial, len(context.trial.subjects)
    stored = scheme.replicates * sum(len(fit.parameters) for fit in fits.values())
    require_room(stored, "`bootstrap` replicates, covariates or visits")
    means, coefficients, notes = [], [], []
    for visit, fit in fits.items():
        batches = [
            fit.refit(weights[rows])
            for _, weights in scheme.chunks(1 + fit.cells_per_replicate // subjects)
            for rows in row_blocks(len(weights), subjects, max(_CELLS, _LEAST_BATCH * subjects))
        ]
        means.append(np.concatenate([batch.means for batch in batches]))
        coefficients.append(np.concatenate([batch.coefficients for batch in batches]))
        if context.settings.variance == "bootstrap":
            succeeded = ~np.isnan(means[-1]).any(axis=1)
            notes += account_for_failures(succeeded, "bootstrap", _ADVICE)
            notes += _event_notes(visit, batches, scheme.replicates)
    cubes = {
        "replicate_means": Cube(
            np.stack(means), {"visit": list(fits), "replicate": None, "arm": trial.arms}
        ),
        "replicate_parameters": Cube(
            np.hstack(coefficients), {"replicate": None, "parameter": None}
        ),
    }
    return Output(cubes, notes=notes)


def _event_notes(visit: str, batches: Sequence[Batch], total: int) -> list[Note]:
    counts = {
        event: sum(int(batch.events[event].sum()) for batch in batches)
        for event in batches[0].events
    }
    return [
        Note(
            f"At {visit_name(visit)}, {count} of {total} bootstrap replicates {event}.",
            count > total / 20,
        )
        for event, count in counts.items()
        if count
    ]


def _tables(fits: Mapping[str, Adjustment]) -> dict[str, Table]:
    """Each visit's tables as one. Row k of `parameters` labels the replicates' parameter k."""
    by_name: dict[str, list[Table]] = {}
    for visit, fit in fits.items():
        labels = dict(zip(Parameter._fields, zip(*fit.parameters, strict=True), strict=True))
        parameters = {**labels, "estimate": fit.plain.coefficients[0].tolist()}
        for name, table in {"parameters": parameters, **fit.tables}.items():
            visits = [visit] * len(table["arm"])
            by_name.setdefault(name, []).append({"visit": visits, **table})
    return {name: _stacked(tables) for name, tables in by_name.items()}


def _stacked(tables: Sequence[Table]) -> Table:
    return {name: [cell for table in tables for cell in table[name]] for name in tables[0]}


def _records(cubes: Mapping[str, Cube], visit: int, subjects: Floats) -> dict[str, ArmEstimates]:
    means, records, replicates = cubes["means"].values[visit], {}, None
    if "replicate_means" in cubes:
        replicates = cubes["replicate_means"].values[visit]
        replicates = replicates[~np.isnan(replicates).any(axis=1)]
        if len(replicates) > 1:
            records["bootstrap"] = from_replicates(means, replicates, "bootstrap", subjects)
    influence = cubes["influence_covariance"].values[visit]
    records["influence"] = ArmEstimates(means, influence, subjects)
    if "model_covariance" in cubes:
        covariance, noise = (cubes[n].values[visit] for n in ("model_covariance", "model_noise"))
        records["model"] = ArmEstimates(means, covariance, subjects, noise, replicates=replicates)
    return records


def _variance_check(visit: str, arms: Sequence[str], records: Mapping[str, ArmEstimates]) -> Table:
    """The standard error of each arm against the control, by each method; NaN if not computed."""
    table = {"visit": [visit] * len(arms[1:]), "arm": arms[1:], "versus": [arms[0]] * len(arms[1:])}
    errors = {}
    for name in ("model", "bootstrap", "influence"):
        v = records[name].covariance if name in records else np.full((len(arms),) * 2, np.nan)
        errors[f"{name}_se"] = np.sqrt(np.maximum(v.diagonal()[1:] + v[0, 0] - 2 * v[0, 1:], 0.0))
    return {**table, **errors}


def _disagreement_notes(check: Table, variance: str) -> list[Note]:
    texts = []
    for row in rows_of(check):
        at, robust = f"At {visit_name(row['visit'])}", row["influence_se"]
        lesser, greater = np.sort([row["bootstrap_se"], robust])
        if variance == "bootstrap" and greater > _DISAGREEMENT * lesser > 0:
            texts.append(
                f"{at} the bootstrap and the influence function disagree about a standard error "
                f"by more than a factor of {_DISAGREEMENT:g}. The fit is unstable, or the "
                "replicates are too few. Try fewer covariates or models."
            )
    return [Note(text, warning=True) for text in dict.fromkeys(texts)]
