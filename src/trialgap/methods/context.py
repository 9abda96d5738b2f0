"""What a method's steps are given, and what a method module must provide."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar, cast

import numpy as np

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.core.arrays import Floats
from trialgap.core.errors import ConfigError
from trialgap.core.outputs import Output, Target
from trialgap.core.randomness import stream
from trialgap.core.record import ArmEstimates
from trialgap.core.trial import Trial

S_co = TypeVar("S_co", bound=AnalysisSettings, covariant=True)


@dataclass(frozen=True)
class Context(Generic[S_co]):
    name: str
    seed: int
    trial: Trial
    settings: S_co
    earlier: Output = field(default_factory=Output)
    """Everything that this analysis's earlier stages returned."""

    def rng(self, *purpose: str | int) -> np.random.Generator:
        """A fresh generator, the same in every stage that asks for the same purpose."""
        return stream(self.seed, self.name, *purpose)

    def visits(self) -> list[int]:
        """The visits to analyse, in time order."""
        at, trial = self.settings.at, self.trial
        if at == ["all"] and "all" not in trial.visits:
            return list(range(len(trial.visits)))
        return sorted({trial.visit_index(label, "at") for label in at}) or [len(trial.visits) - 1]

    def mean_target(self, assumption: str, visit: int) -> Target:
        estimand = "proportion" if self.trial.binary else "mean"
        return Target(assumption, estimand, self.trial.visits[visit])


@dataclass(frozen=True)
class Stress:
    """The estimates as a smooth function of one sensitivity parameter per arm, with no refit."""

    parameter: str
    """Its name in a sentence, such as "delta"."""
    planned: Floats
    """(arms,): the values at which `estimates` gives the analysis's own result."""
    default_range: tuple[float, float]
    estimates: Callable[[Floats], ArmEstimates]
    limits: tuple[float, float] = (-np.inf, np.inf)
    """The values that the parameter may take."""


class Method(Protocol):
    def fit(self, context: Context[Any]) -> Output:
        """Fit the models, to the trial and to any resamples."""

    def impute(self, context: Context[Any]) -> Output:
        """Fill the missing outcomes. Only where the settings class has `imputes`."""

    def estimate(self, context: Context[Any]) -> Output:
        """Return `Output.estimates`, with any diagnostics for the report."""

    def stress(self, context: Context[Any], target: Target) -> Stress:
        """Only where the settings class has `tipping_point`."""

    def describe(self, context: Context[Any]) -> str:
        """What was done, as a paragraph for a study report."""


def load_method(context: Context[AnalysisSettings]) -> Method:
    """The module that runs the analysis's method on its kind of outcome."""
    settings, kind = context.settings, context.trial.kind
    if mismatch := settings.outcome_mismatch(kind):
        raise ConfigError(mismatch)
    return cast(Method, importlib.import_module(f"trialgap.methods.{settings.modules[kind]}"))
