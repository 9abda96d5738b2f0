"""From the plan's working models to each arm's empirical-likelihood problem."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from trialgap.config.analyses.adjustment_settings import EmpiricalLikelihoodSettings
from trialgap.core.arrays import Ints
from trialgap.core.design import Design, aliased_columns, aliasing_of, without_aliased
from trialgap.core.errors import DataError
from trialgap.core.outputs import Note
from trialgap.core.terms import Term, main_effects, parse_terms
from trialgap.core.trial import Trial
from trialgap.core.wording import visit_name
from trialgap.methods.baseline_design import baseline_design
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
    notes: Sequence[Note] = ()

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
        for arm, listed in trial.by_arm(given, key).items():
            models[arm] = [parse_terms(model) for model in listed]
    return [[terms for terms in listed if terms] for listed in models]


def arm_problems(
    trial: Trial, settings: EmpiricalLikelihoodSettings, visit: int
) -> list[ArmProblem]:
    @cache
    def design_of(terms: tuple[Term, ...], key: str) -> Design:
        return baseline_design(trial, terms, key if getattr(settings, key) else "covariates")

    return [_problem(trial, settings, arm, visit, design_of) for arm in range(len(trial.arms))]


def _problem(
    trial: Trial,
    settings: EmpiricalLikelihoodSettings,
    arm: int,
    visit: int,
    design_of: Callable[[tuple[Term, ...], str], Design],
) -> ArmProblem:
    members = np.flatnonzero(trial.arm == arm)
    responded = trial.observed[members, visit]
    rows, outcome = members[responded], trial.outcome[members[responded], visit]
    where = f"In {trial.arm_called(trial.arms[arm])} at {visit_name(trial.visits[visit])}"
    notes: list[Note] = []

    def fitted_to(subjects: Ints, terms: Sequence[Term], key: str) -> Design:
        whole = design_of(tuple(terms), key)
        if len(subjects) <= len(whole.names) - aliased_columns(whole.matrix).sum():
            return whole  # to be refused: dropping columns would hide that subjects are too few
        design, dropped = without_aliased(whole, subjects, where)
        guessed = bool(dropped and aliasing_of(whole, subjects).undetermined(whole.matrix).any())
        notes.extend(replace(note, warning=guessed) for note in dropped)
        return design

    outcome_models = models_by_arm(trial, settings, "outcome_models")[arm]
    response_models = models_by_arm(trial, settings, "response_models")[arm]
    identity = settings.constraints == "identity"
    direct = [term for model in outcome_models for term in model] if identity else []
    terms, models, names = fitted_to(rows, direct, "outcome_models"), [], {}
    for number, model in enumerate([] if identity else outcome_models, start=1):
        design = fitted_to(rows, model, "outcome_models")
        names[f"outcome model {number}"] = design.names
        models.append(WorkingModel(ScaledDesign.of(design.matrix), rows, outcome, trial.binary))
    for number, model in enumerate([] if responded.all() else response_models, start=1):
        design = fitted_to(members, model, "response_models")
        names[f"response model {number}"] = design.names
        models.append(WorkingModel(ScaledDesign.of(design.matrix), members, 1.0 * responded, True))
    population = (trial.arm == arm) | (settings.calibrate_to == "all_arms")
    mean = WeightedMean(rows, outcome, population, ScaledDesign.of(terms.matrix), models)
    problem = ArmProblem(trial.arms[arm], mean, terms.names, names, notes)
    _require_subjects(problem, trial.visits[visit])
    return problem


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
