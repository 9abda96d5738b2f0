"""From the plan's working models to each arm's empirical-likelihood problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trialgap.config.analyses.adjustment_settings import EmpiricalLikelihoodSettings
from trialgap.core.design import Design
from trialgap.core.errors import ConfigError, DataError
from trialgap.core.terms import Term, main_effects, parse_terms
from trialgap.core.trial import Trial
from trialgap.methods.baseline_design import baseline_design, completers
from trialgap.methods.visit_fits import Parameter
from trialgap.models.least_squares import ScaledDesign
from trialgap.models.weighted_mean import WeightedMean
from trialgap.models.working_models import WorkingModel


@dataclass(frozen=True)
class ArmProblem:
    arm: str
    mean: WeightedMean
    terms: Sequence[str]
    """The names of the columns that are balanced directly, the intercept first."""
    models: Mapping[str, Sequence[str]]
    """The name of each model whose predictions are balanced, with its columns' names."""

    @property
    def constraints(self) -> list[str]:
        return [*self.terms, *self.models]

    @property
    def parameters(self) -> list[Parameter]:
        columns = {**self.models, "multipliers": self.constraints}
        return [Parameter(self.arm, model, name) for model in columns for name in columns[model]]


def models_by_arm(
    trial: Trial, settings: EmpiricalLikelihoodSettings, key: str
) -> list[list[list[Term]]]:
    """Each arm's models under `key`. An arm that the plan does not name has the covariates."""
    given = getattr(settings, key)
    models = [[main_effects(settings.covariates)] for _ in trial.arms]
    if isinstance(given, list):
        models = [[parse_terms(model) for model in given]] * len(trial.arms)
    elif given is not None:
        arms = [trial.arm_index(label, key) for label in given]
        if len(set(arms)) < len(arms):
            raise ConfigError(f"{key}: an arm is named twice, in different spellings.")
        for arm, listed in zip(arms, given.values(), strict=True):
            models[arm] = [parse_terms(model) for model in listed]
    return [[terms for terms in listed if terms] for listed in models]


def arm_problems(
    trial: Trial, settings: EmpiricalLikelihoodSettings, visit: int
) -> list[ArmProblem]:
    designs: dict[tuple[Term, ...], tuple[Design, ScaledDesign]] = {}

    def design_of(terms: Sequence[Term], key: str) -> tuple[Design, ScaledDesign]:
        if tuple(terms) not in designs:
            design = baseline_design(trial, terms, key if getattr(settings, key) else "covariates")
            designs[tuple(terms)] = design, ScaledDesign.of(design.matrix)
        return designs[tuple(terms)]

    outcome_models = models_by_arm(trial, settings, "outcome_models")
    response_models = models_by_arm(trial, settings, "response_models")
    identity, problems = settings.constraints == "identity", []
    for arm, rows in enumerate(completers(trial, visit)):
        members, outcome = np.flatnonzero(trial.arm == arm), trial.outcome[rows, visit]
        responded = trial.observed[members, visit].astype(float)
        direct = [term for model in outcome_models[arm] for term in model] if identity else []
        terms, scaled_terms = design_of(direct, "outcome_models")
        models, names = [], {}
        for number, model in enumerate([] if identity else outcome_models[arm], start=1):
            design, scaled = design_of(model, "outcome_models")
            names[f"outcome model {number}"] = design.names
            models.append(WorkingModel(scaled, rows, outcome, logistic=trial.binary))
        for number, model in enumerate(response_models[arm], start=1):
            design, scaled = design_of(model, "response_models")
            if not responded.all():
                names[f"response model {number}"] = design.names
                models.append(WorkingModel(scaled, members, responded, logistic=True))
        population = (trial.arm == arm) | (settings.calibrate_to == "all_arms")
        mean = WeightedMean(rows, outcome, population, scaled_terms, models)
        problems.append(ArmProblem(trial.arms[arm], mean, terms.names, names))
        _require_subjects(problems[-1], trial.visits[visit])
    return problems


def _require_subjects(problem: ArmProblem, visit: str) -> None:
    mean = problem.mean
    needs = [("the weights", len(mean.rows), len(problem.constraints))]
    for name, model in zip(problem.models, mean.models, strict=True):
        needs.append((name, len(model.rows), model.design.width))
    for name, subjects, coefficients in needs:
        if subjects <= coefficients:
            raise DataError(
                f"arm {problem.arm!r} at visit {visit!r}: {subjects} subjects are too few for the "
                f"{coefficients} coefficients of {name}. Use fewer covariates or models."
            )
