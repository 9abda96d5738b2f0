"""What a method's steps are given, and what a method module must provide."""

import importlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, Protocol, TypeVar, cast

import numpy as np

from trialgap.config.analyses.common_settings import AnalysisSettings, Average
from trialgap.config.analyses.outcome_kinds import outcome_mismatch
from trialgap.core.arrays import Floats, Ints
from trialgap.core.errors import ConfigError
from trialgap.core.labels import match_label
from trialgap.core.outputs import Output, Target
from trialgap.core.randomness import stream
from trialgap.core.record import ArmEstimates
from trialgap.core.trial import Trial
from trialgap.methods.intercurrent_events import after_strategies

T = TypeVar("T")
S_co = TypeVar("S_co", bound=AnalysisSettings, covariant=True)


@dataclass(frozen=True)
class Occasion:
    """What `at` asks for: one visit, or the average of several."""

    label: str
    visits: tuple[int, ...]

    def of(self, values: Floats) -> Floats:
        """From values whose last axis runs over the trial's visits. NaN if any is missing."""
        averaged: Floats = values[..., list(self.visits)].mean(axis=-1)
        return averaged


@dataclass(frozen=True)
class Context(Generic[S_co]):
    name: str
    seed: int
    recorded: Trial
    """The endpoint as it was read. Methods use `trial`."""
    settings: S_co
    earlier: Output = field(default_factory=Output)
    """Everything that this analysis's earlier stages returned."""
    results_only: bool = False
    """Skip resamples that no standard error needs, and Monte Carlo errors, as a simulation may."""
    explains: bool = True
    """Whether anyone will read the notes and the diagnostic tables. No result depends on it."""
    shared: dict[Hashable, Any] | None = None
    """What `once` has made for a simulated trial, whose analyses all have the same streams."""
    level: Ints | slice = field(default_factory=lambda: slice(None))
    """Whose completed data an imputing method's `estimate` analyses: all, or a subgroup's level."""

    @property
    def rows(self) -> Ints:
        """The subjects of `level`."""
        return np.arange(len(self.recorded.arm))[self.level]

    @cached_property
    def trial(self) -> Trial:
        """The endpoint after the analysis's strategies for intercurrent events."""
        return after_strategies(self.recorded, self.settings.after_event)

    def rng(self, *purpose: str | int) -> np.random.Generator:
        """A fresh generator, the same in every stage that asks for the same purpose."""
        return stream(self.seed, self.name, *purpose)

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` gives. The key must hold all that it reads, but for `recorded` and `rng`."""
        if self.shared is None:
            return make()
        if key not in self.shared:
            self.shared[key] = make()
        return cast(T, self.shared[key])

    def occasions(self) -> list[Occasion]:
        """The visits to analyse in time order, then any averages."""
        trial, visits, averages = self.recorded, set[int](), []
        everything = tuple(range(len(trial.visits)))
        for wanted in self.settings.at or [trial.visits[-1]]:
            if isinstance(wanted, Average):
                chosen = sorted({trial.visit_index(label, "at") for label in wanted.average})
                label = f"average of {', '.join(trial.visits[visit] for visit in chosen)}"
                averages.append(Occasion(label, tuple(chosen)))
            elif wanted not in ("all", "average") or match_label(wanted, trial.visits) is not None:
                visits.add(trial.visit_index(wanted, "at"))
            elif wanted == "all":
                visits.update(everything)
            else:
                averages.append(Occasion("average", everything))
        if averages and not (self.settings.averages and trial.kind == "continuous"):
            raise ConfigError(
                "at: the average over visits needs a score, and a model of all its visits. Use "
                "`mmrm`, `conditional_mean`, `distributional` or `multiple_imputation`."
            )
        singles = [Occasion(trial.visits[visit], (visit,)) for visit in sorted(visits)]
        return [*singles, *dict.fromkeys(averages)]

    def occasion(self, label: str) -> Occasion:
        """The one that a result's `visit` names."""
        return next(one for one in self.occasions() if one.label == label)

    def main_occasion(self) -> Occasion:
        """The last visit that is analysed or, with none, the first average."""
        return max(self.occasions(), key=lambda one: one.visits * (len(one.visits) == 1))

    def visits(self) -> list[int]:
        """Every visit that some result rests on, in time order."""
        return sorted({visit for one in self.occasions() for visit in one.visits})

    def mean_target(self, assumption: str, at: int | Occasion) -> Target:
        """Outcomes that the file had already filled in are not missing at random."""
        trial = self.trial
        at = at if isinstance(at, Occasion) else Occasion(trial.visits[at], (at,))
        carried = trial.carried_forward is not None and trial.carried_forward[:, at.visits].any()
        if carried and assumption in ("mcar", "mar"):
            assumption = "carried_forward"
        return Target(assumption, "proportion" if trial.binary else "mean", at.label)


@dataclass(frozen=True)
class Stress:
    """The estimates as a smooth function of one sensitivity parameter per arm, with no refit."""

    parameter: str
    """Its name in a sentence, such as "delta"."""
    planned: Floats
    """(arms,): the values at which `estimates` gives the analysis's own result. NaN where the
    analysis estimates the parameter."""
    default_range: tuple[float, float]
    estimates: Callable[[Floats], ArmEstimates]
    limits: tuple[float, float] = (-np.inf, np.inf)
    """The values that the parameter may take."""


class Method(Protocol):
    """One that fills the gaps also has `completed_data(context, at)`: see `completed_data.py`.

    One whose only assumption need not be `mar` names it in `planned_assumption(context)`.
    One that gains by fitting many simulated trials at once has `fit_together(contexts)`.
    """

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
    settings, kind = context.settings, context.recorded.kind
    if mismatch := outcome_mismatch(settings, kind):
        raise ConfigError(mismatch)
    return cast(Method, importlib.import_module(f"trialgap.methods.{settings.modules[kind]}"))


def sole_assumption(context: Context[AnalysisSettings]) -> str:
    """Of a method that takes no list of them, before `mean_target` renames it."""
    planned = getattr(load_method(context), "planned_assumption", None)
    return planned(context) if planned else "mar"
