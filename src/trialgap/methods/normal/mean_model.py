"""The longitudinal normal model of a trial: its terms, its checked fit, and its stored form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trialgap.config.analyses.model_settings import ModelSettings
from trialgap.core.arrays import Bools, Floats
from trialgap.core.design import Design, require_full_rank, visit_design
from trialgap.core.errors import ConfigError, DataError, FitError, listing
from trialgap.core.outputs import Cube, Note, Output, Table
from trialgap.core.terms import Term, parse_terms
from trialgap.core.trial import Trial
from trialgap.core.wording import joined
from trialgap.models.mmrm import MmrmData, MmrmFit, conditional_residuals, fit_mmrm

_STRUCTURE_NAMES = {
    "toeplitz": "Toeplitz",
    "ar1": "first-order autoregressive",
    "compound_symmetry": "compound-symmetric",
    "antedependence": "first-order antedependent",
}


@dataclass(frozen=True)
class MeanModel:
    trial: Trial
    terms: tuple[Term, ...]
    visit_has_data: Bools
    """A visit without any outcome gets no coefficients; its mean is the previous visit's."""

    def design(self, arm: int | None = None) -> Floats:
        """(n, T, p) for the subjects' own arms, or as if every subject were in `arm`."""
        return self.named_design(arm).matrix

    def named_design(self, arm: int | None = None) -> Design:
        if self.visit_has_data.all():
            return visit_design(self.trial, self.terms, arm=arm)
        design = visit_design(_at_visits(self.trial, self.visit_has_data), self.terms, arm=arm)
        latest_with_data = np.maximum(np.cumsum(self.visit_has_data) - 1, 0)
        return Design(design.matrix[:, latest_with_data], design.names)

    def require_data(self, visits: Sequence[int]) -> None:
        """Refuse to analyse a visit at which the model saw no outcome."""
        if empty := [self.trial.visits[v] for v in visits if not self.visit_has_data[v]]:
            raise DataError(
                f"no subject has an outcome to fit at visit {listing(empty)}, so it cannot be "
                "analysed. Name other visits in `at`."
            )


@dataclass(frozen=True)
class FittedModel:
    mean: MeanModel
    names: tuple[str, ...]
    """Of the coefficients."""
    data: MmrmData
    fit: MmrmFit
    notes: tuple[Note, ...] = ()


def model_terms(trial: Trial, settings: ModelSettings, covariates: Sequence[str]) -> list[Term]:
    """Arm × visit and each covariate × visit, or the plan's own terms."""
    arm, visit = trial.arm_name, trial.visit_name
    if settings.terms is None:
        terms: list[Term] = [(name, visit) for name in (arm, *covariates)]
        terms_with_arm = terms[:1]
    else:
        terms = parse_terms(settings.terms)
        terms_with_arm = [term for term in terms if arm.casefold() in map(str.casefold, term)]
    if settings.by_arm == "all":
        return [*terms, (arm,), *((arm, *term) for term in terms if term not in terms_with_arm)]
    if not terms_with_arm:
        raise ConfigError(
            f"model.terms leave out the arm, so the arms could not differ. Add '{arm}*{visit}'."
        )
    return terms


def unused_covariates(settings: ModelSettings, covariates: Sequence[str]) -> list[Note]:
    if settings.terms is None:
        return []
    in_model = {name.casefold() for term in parse_terms(settings.terms) for name in term}
    unused = [name for name in covariates if name.casefold() not in in_model]
    text = f"`model.terms` replaces the default model and does not use {listing(unused)}."
    return [Note(text, warning=True)] if unused else []


def fit_model(
    trial: Trial, settings: ModelSettings, covariates: Sequence[str], outcome: Floats | None = None
) -> FittedModel:
    """Fit with the first covariance structure of the plan that converges.

    `outcome` replaces the trial's, to keep some observed values out of the fit.
    """
    mean, names, data = _set_up(trial, settings, covariates, outcome)
    _require_every_cell(trial, data.outcome)
    failures: dict[str, str] = {}
    for structure in settings.covariance:
        try:
            fit = fit_mmrm(data, structure=structure, reml=settings.reml)
        except FitError as error:
            if not failures:
                # If the mean is at fault no structure can help, and this names the terms.
                _require_identified_mean(trial, settings, covariates, data.outcome)
            failures[structure] = str(error)
        else:
            return FittedModel(mean, names, data, fit, _notes(mean, structure, failures))
    reasons = " ".join(dict.fromkeys(failures.values()))
    raise FitError(
        f"the model could not be fitted with covariance {listing(failures)}. {reasons} "
        "`model.covariance` takes a list of structures to try in order."
    )


def model_output(model: FittedModel) -> Output:
    """The fitted parameters, fit statistics, conditional residuals and notes."""
    trial, fit = model.mean.trial, model.fit
    known = np.outer(fit.visit_has_data, fit.visit_has_data)
    groups = model.data.group_labels or ("all",)
    cubes = {
        "coefficients": Cube(fit.coefficients, {"term": model.names}),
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
    stored: Output,
    trial: Trial,
    settings: ModelSettings,
    covariates: Sequence[str],
    outcome: Floats | None = None,
) -> FittedModel:
    """The fit whose `model_output` is in `stored`, with derivatives taken at its parameters."""
    mean, names, data = _set_up(trial, settings, covariates, outcome)
    structure, start = stored.tables["mmrm_fit"]["structure"][0], stored.cubes["covariance"].values
    fit = fit_mmrm(data, structure=structure, reml=settings.reml, start=start)
    fit = replace(fit, coefficients=stored.cubes["coefficients"].values)
    return FittedModel(mean, names, data, fit)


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
) -> tuple[MeanModel, tuple[str, ...], MmrmData]:
    outcome = trial.outcome if outcome is None else outcome
    if np.isnan(outcome).all():
        raise DataError("no subject has an outcome to which the model could be fitted.")
    terms = tuple(model_terms(trial, settings, covariates))
    mean = MeanModel(trial, terms, np.asarray(~np.isnan(outcome).all(axis=0)))
    design = mean.named_design()
    shared = settings.by_arm == "none"
    group, labels = (np.zeros_like(trial.arm), ()) if shared else (trial.arm, trial.arms)
    return mean, design.names, MmrmData(design.matrix, outcome, group, trial.visits, labels)


def _require_identified_mean(
    trial: Trial, settings: ModelSettings, covariates: Sequence[str], outcome: Floats
) -> None:
    """A level that dies out defeats the default terms, so offer terms that would work."""

    def problem(model: ModelSettings) -> DataError | None:
        _, names, data = _set_up(trial, model, covariates, outcome)
        try:
            require_full_rank(data.design[~np.isnan(outcome)], names, "the mean model")
        except DataError as error:
            return error
        return None

    if (error := problem(settings)) is None:
        return
    if settings.terms is None and len(trial.visits) > 1:
        simpler = [f"{trial.arm_name}*{trial.visit_name}"]
        for name in covariates:
            is_factor = trial.column(name).levels is not None
            simpler.append(name if is_factor else f"{name}*{trial.visit_name}")
        if problem(settings.model_copy(update={"terms": simpler})) is None:
            advice = f"Or give each factor one effect for all visits: `model.terms: {simpler}`."
            raise DataError(f"{error} {advice}")
    raise error


def _at_visits(trial: Trial, kept: Bools) -> Trial:
    columns = {
        name: replace(column, values=column.values[:, kept]) if column.values.ndim == 2 else column
        for name, column in trial.columns.items()
    }
    visits = tuple(trial.visits[visit] for visit in np.flatnonzero(kept))
    return replace(trial, visits=visits, outcome=trial.outcome[:, kept], columns=columns)


def _require_every_cell(trial: Trial, outcome: Floats) -> None:
    seen = np.array([~np.isnan(outcome[trial.arm == arm]).all(0) for arm in range(len(trial.arms))])
    for arm, lacking in zip(trial.arms, ~seen & seen.any(axis=0), strict=True):
        if lacking.any():
            raise DataError(
                f"arm {arm!r} has no outcome to fit at visit "
                f"{listing(trial.visits[visit] for visit in np.flatnonzero(lacking))}, so its mean "
                "there is unknown. Leave that out of the trial's `visits`, or leave out the arm."
            )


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
