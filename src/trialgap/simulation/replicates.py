"""Analyse trials from any generator. A replicate depends on its own number and on no other."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from trialgap.analysis.steps import run_step
from trialgap.analysis.testing import run_tests
from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.base import Stage
from trialgap.config.three_arm_settings import ThreeArmTest
from trialgap.core.errors import TrialgapError
from trialgap.core.outputs import Output
from trialgap.core.randomness import stream
from trialgap.core.trial import Trial
from trialgap.methods.context import Context
from trialgap.simulation.findings import Failure, Findings, Series, readings, warnings_given


@dataclass(frozen=True)
class Experiment:
    """One way to draw trials, and the analyses that are run on each."""

    study: str
    scenario: str
    seed: int
    draw: Callable[[np.random.Generator], Trial]
    analyses: Mapping[str, AnalysisSettings]
    warnings: Mapping[str, str] = field(default_factory=dict)
    """Warnings to count: a phrase of each, by name."""

    def run(self, replicates: Iterable[int]) -> Findings:
        """An analysis that refuses a trial is a failure; any other error stops the run."""
        values: dict[Series, list[list[float]]] = {}
        failures = []
        for replicate in replicates:
            for name, result in self._analyse(replicate):
                if isinstance(result, TrialgapError):
                    failures.append(Failure(self.scenario, name, replicate, str(result)))
                    continue
                warned = warnings_given(self.scenario, name, result, self.warnings)
                for series, numbers in (*readings(self.scenario, name, result), *warned):
                    values.setdefault(series, []).append([replicate, *numbers])
        return Findings({series: np.array(rows) for series, rows in values.items()}, failures)

    def context(self, replicate: int) -> Context[AnalysisSettings]:
        """The first analysis of a replicate. All its analyses have this trial and these streams."""
        name = json.dumps([self.study, self.scenario, replicate])
        trial = self.draw(stream(self.seed, name, "simulated trial"))
        return Context(name, self.seed, trial, next(iter(self.analyses.values())))

    def _analyse(self, replicate: int) -> Iterator[tuple[str, Output | TrialgapError]]:
        """The steps of `run_analysis`, each run once for analyses that agree up to that stage."""
        first = replace(self.context(replicate), results_only=not self._needs_replicates)
        done: dict[tuple[Stage, str], Output] = {}
        for name, settings in self.analyses.items():
            context = replace(first, settings=_without_tipping_point(settings))
            try:
                for step in self._steps[name]:
                    if step not in done:
                        done[step] = context.earlier + run_step(step[0], context)
                    context = replace(context, earlier=done[step])
                tested = run_tests(replace(context, earlier=_bare(context.earlier)))
                yield name, Output(notes=context.earlier.notes) + tested
            except TrialgapError as error:
                yield name, error

    @cached_property
    def _needs_replicates(self) -> bool:
        """A bootstrap estimate of power reads them even where the variance does not."""
        tests = (test for settings in self.analyses.values() for test in settings.tests)
        return any(isinstance(test, ThreeArmTest) and test.power == "bootstrap" for test in tests)

    @cached_property
    def _steps(self) -> dict[str, list[tuple[Stage, str]]]:
        """Each analysis's stages before the tests, with the settings that they can see."""
        return {
            name: [
                (stage, settings.model_dump_json(include=settings.keys_read_by(stage)))
                for stage in settings.stages()
                if stage < Stage.TEST
            ]
            for name, settings in self.analyses.items()
        }


def _without_tipping_point(settings: AnalysisSettings) -> AnalysisSettings:
    if getattr(settings, "tipping_point", None) is None:
        return settings
    return settings.model_copy(update={"tipping_point": None})


def _bare(output: Output) -> Output:
    """Without what serves only one trial's Monte Carlo errors, which cost 20 tests each."""
    estimates = {
        target: replace(record, reduced_estimates=None, reduced_covariances=None)
        for target, record in output.estimates.items()
    }
    return replace(output, estimates=estimates)
