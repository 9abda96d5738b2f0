"""The longitudinal normal model of a trial: its checked fit, its stored form and its notes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trialgap.config.analyses.model_settings import ModelSettings
from trialgap.core.arrays import Floats
from trialgap.core.design import dropped_columns
from trialgap.core.errors import ConfigError, FitError, listing
from trialgap.core.labels import counted
from trialgap.core.outputs import Cube, Note, Output, Table
from trialgap.core.trial import Trial
from trialgap.core.wording import joined
from trialgap.methods.normal.mean_model import MeanModel, mean_and_design
from trialgap.models.mmrm import MmrmData, MmrmFit, conditional_residuals, fit_mmrm

_STRUCTURE_NAMES = {
    "toeplitz": "Toeplitz",
    "ar1": "first-order autoregressive",
    "compound_symmetry": "compound-symmetric",
    "spatial_power": "spatial power",
    "antedependence": "first-order antedependent",
}


@dataclass(frozen=True)
class FittedModel:
    mean: MeanModel
    data: MmrmData
    fit: MmrmFit
    notes: tuple[Note, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.mean.names


@dataclass(frozen=True)
class _Unstored(Cube):
    """Coefficients that are still in memory, with the model that they come from."""

    model: FittedModel


def fit_model(
    trial: Trial, settings: ModelSettings, covariates: Sequence[str], outcome: Floats | None = None
) -> FittedModel:
    """Fit with the first covariance structure of the plan that converges.

    `outcome` replaces the trial's, to keep some observed values out of the fit.
    """
    mean, data = _set_up(trial, settings, covariates, outcome)
    failures: dict[str, str] = {}
    for structure in settings.covariance:
        try:
            fit = fit_mmrm(data, structure=structure, reml=settings.reml)
        except FitError as error:
            failures[structure] = str(error)
        else:
            return FittedModel(
                mean, data, fit, (*_notes(mean, structure, failures), *_aliased(mean))
            )
    reasons = " ".join(dict.fromkeys(failures.values()))
    raise FitError(
        f"the model could not be fitted with covariance {listing(failures)}. {reasons} "
        "`model.covariance` takes a list of structures to try in order."
    )


def model_output(model: FittedModel, *, to_restore: bool = False) -> Output:
    """The fitted parameters, fit statistics, conditional residuals and notes.

    With `to_restore`, it keeps the design for `restore_model` for as long as it stays in memory.
    """
    trial, fit = model.mean.trial, model.fit
    known = np.outer(fit.visit_has_data, fit.visit_has_data)
    groups = model.data.group_labels or ("all",)
    coefficients = fit.coefficients, {"term": model.names}
    cubes = {
        "coefficients": _Unstored(*coefficients, model) if to_restore else Cube(*coefficients),
        "covariance": Cube(
            np.where(known, fit.covariance, np.nan),
            {"arm": groups, "visit": trial.visits, "other_visit": trial.visits},
        ),
    }
    residuals = conditional_residuals(fit)
    subjects, visits = np.nonzero(~np.isnan(residuals))
    summary: Table = {
        "structure": [fit.structure],
        "reml": [fit.reml],
        "minus_2_loglik": [fit.minus_2_loglik],
        "covariance_parameters": [fit.covariance_parameters],
        "outcomes": [len(subjects)],
    }
    by_outcome = {
        "arm": np.array(trial.arms, dtype=object)[trial.arm[subjects]],
        "visit": np.array(trial.visits, dtype=object)[visits],
        "residual": residuals[subjects, visits],
    }
    return Output(cubes, {"mmrm_fit": summary, "residuals": by_outcome}, model.notes)


def restore_model(
    stored: Output, trial: Trial, settings: ModelSettings, covariates: Sequence[str]
) -> FittedModel:
    """The fit whose `model_output` is in `stored`, with derivatives taken at its parameters."""
    coefficients, start = stored.cubes["coefficients"], stored.cubes["covariance"].values
    if isinstance(coefficients, _Unstored):
        # Starting from the stored covariance here too gives the pipeline's last bits.
        mean, fit = coefficients.model.mean, coefficients.model.fit.restarted(start)
    else:
        mean, data = _set_up(trial, settings, covariates, None)
        structure = stored.tables["mmrm_fit"]["structure"][0]
        fit = fit_mmrm(data, structure=structure, reml=settings.reml, start=start)
    return FittedModel(mean, fit.data, replace(fit, coefficients=coefficients.values))


def describe_model(
    stored: Output, trial: Trial, settings: ModelSettings, covariates: Sequence[str]
) -> str:
    """Two sentences on the model, for a methods paragraph."""
    if settings.terms is not None:
        mean = f"the terms {joined(settings.terms)}"
    elif len(trial.visits) == 1:
        mean = f"terms for {joined(['arm', *covariates])}"
    else:
        mean = f"an intercept and an effect of {joined(['arm', *covariates])} at each visit"
    if settings.by_arm == "all":
        mean += ", all estimated separately in each arm"
    structure = structure_name(stored.tables["mmrm_fit"]["structure"][0])
    sharing = "common to all arms" if settings.by_arm == "none" else "separate for each arm"
    spread = f"covariance between visits was {structure} and"
    return (
        f"The model's mean had {mean}. The {'variance was' if len(trial.visits) == 1 else spread} "
        f"{sharing}, and was estimated by {'restricted ' * settings.reml}maximum likelihood."
    )


def structure_name(structure: str) -> str:
    family = structure.removesuffix("_heterogeneous")
    return "heterogeneous " * (family != structure) + _STRUCTURE_NAMES.get(family, family)


def _set_up(
    trial: Trial, settings: ModelSettings, covariates: Sequence[str], outcome: Floats | None
) -> tuple[MeanModel, MmrmData]:
    mean, rows = mean_and_design(trial, settings, covariates, outcome)
    outcome = trial.outcome if outcome is None else outcome
    aliasing = mean.aliasing
    shared = settings.by_arm == "none"
    group, labels = (np.zeros_like(trial.arm), ()) if shared else (trial.arm, trial.arms)
    matrix, times = aliasing.reduced(rows), _times(trial, settings)
    averaged = aliasing.undetermined(rows) if aliasing.aliased.any() else None
    return mean, MmrmData(matrix, outcome, group, trial.visits, labels, times, averaged)


def _times(trial: Trial, settings: ModelSettings) -> Floats | None:
    if "spatial_power" not in settings.covariance:
        return None
    if trial.times is None or (np.diff(trial.times) <= 0).any():
        raise ConfigError(
            "model.covariance: spatial_power needs a time for each of the visits "
            f"{listing(trial.visits)}, each later than the last. Set the trial's `times`."
        )
    return np.array(trial.times, dtype=np.float64)


def _aliased(mean: MeanModel) -> Iterator[Note]:
    if not mean.aliasing.aliased.any():
        return
    yield Note(dropped_columns(mean.columns.names, mean.aliasing, "In its mean"))
    rows = mean.full_design().matrix
    unknown = mean.aliasing.undetermined(rows) & mean.visit_has_data
    if unknown.any():
        text = (
            f"The outcomes do not determine the effect of {listing(mean.sources(rows[unknown]))} "
            f"on {counted(unknown.any(axis=1).sum(), 'subject')} at visit "
            f"{listing(np.array(mean.trial.visits)[unknown.any(axis=0)])}. Where an arm's mean or "
            "an imputed value needs a covariate's unknown effect, its average at the other visits "
            "stands in, or failing that the average effect in the trial."
        )
        yield Note(text, warning=True)


def _notes(mean: MeanModel, structure: str, failures: dict[str, str]) -> tuple[Note, ...]:
    notes = []
    if failures:
        # Each failure's first sentence is its cause; the advice after it has been followed.
        causes = " ".join(
            f"With {structure_name(failed)} covariance: {reason[0].lower()}"
            f"{reason[1:].rsplit('. ', 1)[0]}."
            for failed, reason in failures.items()
        )
        text = f"The covariance is {structure_name(structure)}, a fallback in the plan. {causes}"
        notes.append(Note(text, warning=True))
    if empty := [mean.trial.visits[visit] for visit in np.flatnonzero(~mean.visit_has_data)]:
        text = f"The model has no outcome at visit {listing(empty)}, which still counts in lags."
        notes.append(Note(text, warning=True))
    return tuple(notes)
