"""Fit the models that imputation needs, to the trial and to its resamples, and read them back.

The fit stage cannot see the assumptions, so it fits every outcome. An assumption that keeps
outcomes out of the fit, or that needs the baseline's distribution, adds its model in `impute`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trialgap.config.analyses.imputation_settings import ImputationSettings
from trialgap.core.arrays import Floats, Ints
from trialgap.core.design import Design, subject_design, without_aliased
from trialgap.core.errors import FitError
from trialgap.core.limits import require_room
from trialgap.core.outputs import Cube, Output
from trialgap.core.terms import Term
from trialgap.core.trial import Trial
from trialgap.estimation.resampling import Resampling
from trialgap.imputation.conditional import Parameters
from trialgap.methods.context import Context
from trialgap.methods.intercurrent_events import measured
from trialgap.methods.normal.fitted_model import fit_model, model_output
from trialgap.methods.normal.imputation_wording import about_scenarios
from trialgap.methods.normal.mean_model import unused_covariates
from trialgap.methods.normal.refits import refit
from trialgap.methods.scenarios import Scenario, scenarios
from trialgap.models.mmrm import MmrmData, MmrmFit, fit_mmrm

_PARTS = ("coefficients", "covariance")


@dataclass(frozen=True)
class Models:
    """An analysis under one scheme of resampling, with the fits that its stages have stored."""

    context: Context[ImputationSettings]
    resampling: Resampling

    @property
    def settings(self) -> ImputationSettings:
        return self.context.settings

    @cached_property
    def trial(self) -> Trial:
        """With only the outcomes that were measured."""
        return measured(self.context.trial)

    @cached_property
    def scenarios(self) -> list[Scenario]:
        return scenarios(self.trial, self.settings)

    @property
    def groups(self) -> Ints:
        """Each arm's covariance group."""
        return np.arange(len(self.trial.arms)) * (self.settings.model.by_arm != "none")

    def sharing(self, scenario: Scenario) -> list[Scenario]:
        """The scenarios that fit the same outcomes as this one, and so share its model."""
        return [one for one in self.scenarios if np.array_equal(one.kept_out, scenario.kept_out)]

    def model_name(self, scenario: Scenario) -> str:
        if not scenario.kept_out.any():
            return "model"
        names = [one.name for one in self.scenarios]
        return f"model_of_assumption_{names.index(self.sharing(scenario)[0].name) + 1}"

    def fitted_outcome(self, scenario: Scenario) -> Floats:
        return np.where(scenario.kept_out, np.nan, self.trial.outcome)

    def has(self, name: str) -> bool:
        return self._keys(name)[0] in self.context.earlier.cubes

    def parameters(self, name: str) -> Parameters:
        """Fit 0 is of the trial itself, and fit b of replicate b."""
        return Parameters(*(self.context.earlier.cubes[key].values for key in self._keys(name)))

    def knowing(self, output: Output) -> "Models":
        return replace(self, context=replace(self.context, earlier=self.context.earlier + output))

    def refitted(
        self, name: str, plain: MmrmFit, terms: Sequence[str], visits: Sequence[str]
    ) -> Output:
        """The plain fit and each resample's, under this name."""
        count = self.resampling.replicates
        require_room(count * (plain.coefficients.size + plain.covariance.size), "replicates")
        chunks = (weights for _, weights in self.resampling.chunks())
        planned = self.settings.model.covariance
        found, notes = refit(plain, chunks, [plain.structure] if name == "baseline" else planned)
        fits = {"replicate": [str(number) for number in range(count + 1)]}
        groups = self.trial.arms if self.groups.any() else ("all",)
        axes = {**fits, "arm": groups, "visit": visits, "other_visit": visits}
        parts = Cube(found.coefficients, {**fits, "term": terms}), Cube(found.covariance, axes)
        return Output(dict(zip(self._keys(name), parts, strict=True)), notes=notes)

    def _keys(self, name: str) -> list[str]:
        return [f"{self.resampling.scheme}_{name}_{part}" for part in _PARTS]


def fit_every_outcome(models: Models) -> Output:
    """The fit stage."""
    unused = unused_covariates(models.settings.model, models.settings.covariates)
    return _fit(models, "model", models.trial.outcome, shown=True) + Output(notes=unused)


def fit_for_assumptions(models: Models) -> Output:
    """The models that the assumptions need and that no earlier stage has stored."""
    output, everything_is_used = Output(), not all(s.kept_out.any() for s in models.scenarios)
    for scenario in models.scenarios:
        name, sharing = models.model_name(scenario), models.sharing(scenario)
        if scenario is sharing[0] and not models.has(name):
            # The report's diagnostics must be those of a model that some result rests on.
            shown = scenario is models.scenarios[0] and not everything_is_used
            fitted = _fit(models, name, models.fitted_outcome(scenario), shown=shown)
            output += replace(fitted, notes=about_scenarios(sharing, fitted.notes))
    missing = ~models.trial.observed[:, models.context.visits()].all(axis=1)
    returns = any(one.assumes("return_to_baseline")[missing].any() for one in models.scenarios)
    return output + _fit_baseline(models) if returns and not models.has("baseline") else output


def design_at_baseline(trial: Trial, settings: ImputationSettings) -> Design:
    """For the baseline as a visit of its own, with the same sharing between arms as the rest."""
    own = trial.column(trial.baseline_name) if trial.baseline_name else None
    others = [
        name for name in baseline_covariates(trial, settings) if trial.column(name) is not own
    ]
    crossed: Term = (trial.arm_name,) if settings.model.by_arm == "all" else ()
    design = subject_design(trial, [(trial.arm_name,), *((*crossed, name) for name in others)])
    return without_aliased(design, np.arange(len(trial.arm)), "At baseline")[0]


def baseline_covariates(trial: Trial, settings: ImputationSettings) -> list[str]:
    return [name for name in settings.covariates if trial.column(name).values.ndim == 1]


def _fit(models: Models, name: str, outcome: Floats, *, shown: bool) -> Output:
    trial, settings, visits = models.trial, models.settings, models.context.visits()
    model = fit_model(trial, settings.model, settings.covariates, outcome)
    model.mean.require_data(visits)
    output = model_output(model) if shown else Output(notes=model.notes)
    return output + models.refitted(name, model.fit, model.names, trial.visits)


def _fit_baseline(models: Models) -> Output:
    trial = models.trial
    values, design = (
        trial.baseline("Return to baseline"),
        design_at_baseline(trial, models.settings),
    )
    data = MmrmData(design.matrix[:, None], values[:, None], models.groups[trial.arm])
    try:
        fit = fit_mmrm(data, reml=models.settings.model.reml)
    except FitError:
        raise FitError(
            f"return to baseline needs the spread of {trial.baseline_name!r} given the other "
            "covariates, but they determine it. Drop one of `covariates`."
        ) from None
    return models.refitted("baseline", fit, design.names, ("baseline",))
