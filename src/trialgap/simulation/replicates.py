"""Analyse trials from any generator. A replicate depends on its own number and on no other.

Trials pass through each stage in batches. That keeps the stage's code in the processor's caches,
and lets a method solve all their equations in one search.
"""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from trialgap.analysis.steps import advance
from trialgap.analysis.testing import run_tests
from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.base import Stage
from trialgap.config.three_arm_settings import ThreeArmTest
from trialgap.core.errors import TrialgapError
from trialgap.core.outputs import Output
from trialgap.core.randomness import stream
from trialgap.core.refusals import OrRefusal, each
from trialgap.core.trial import Trial
from trialgap.methods.context import Context
from trialgap.simulation.findings import Failure, Findings, Series, readings, warnings_given

_BATCH_TRIALS = 20
_BATCH_BYTES = 20_000_000
_BYTES_PER_OUTCOME = 250
"""What a stage may keep besides its results, such as a design: about that of an MMRM."""

Step = Context[AnalysisSettings]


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
        failures, waiting, size = [], iter(replicates), 1
        while batch := list(islice(waiting, size)):
            results, stored = self._analyse(batch)
            size = max(1, min(_BATCH_TRIALS, _BATCH_BYTES * len(batch) // stored))
            for replicate, *of_trial in zip(batch, *results, strict=True):
                for name, result in zip(self.analyses, of_trial, strict=True):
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

    def _analyse(self, batch: Sequence[int]) -> tuple[list[list[OrRefusal[Output]]], int]:
        """Each analysis's results for each trial, and roughly the bytes that their stages took up.

        These are the steps of `run_analysis`, each run once for analyses that agree up to it.
        """
        results_only, explains = not self._needs_replicates, bool(self.warnings)
        drawn = [
            replace(self.context(one), results_only=results_only, explains=explains, shared={})
            for one in batch
        ]
        done: dict[tuple[Stage, str], list[OrRefusal[Step]]] = {}
        results = []
        for name, planned in self.analyses.items():
            settings, contexts = _without_tipping_point(planned), list[OrRefusal[Step]](drawn)
            for step in self._steps[name]:
                if step not in done:
                    done[step] = advance(step[0], settings, contexts)
                contexts = done[step]
            results.append(each(_tested, contexts, settings))
        held = [part for context in drawn for part in (context.shared or {}).values()]
        for context in chain.from_iterable(done.values()):
            if isinstance(context, Context):
                held += [cube.values for cube in context.earlier.cubes.values()]
        stored = sum({id(part): getattr(part, "nbytes", 0) for part in held}.values())
        outcomes = sum(context.recorded.outcome.size for context in drawn)
        return results, stored + _BYTES_PER_OUTCOME * outcomes * len(done)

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
                (stage, settings.seen_by(stage))
                for stage in settings.stages()
                if stage < Stage.TEST
            ]
            for name, settings in self.analyses.items()
        }


def _without_tipping_point(settings: AnalysisSettings) -> AnalysisSettings:
    if getattr(settings, "tipping_point", None) is None:
        return settings
    return settings.model_copy(update={"tipping_point": None})


def _tested(context: Step, settings: AnalysisSettings) -> Output:
    """Without what serves only one trial's Monte Carlo errors, which cost 20 tests each."""
    estimates = {
        target: replace(record, reduced_estimates=None, reduced_covariances=None)
        for target, record in context.earlier.estimates.items()
    }
    earlier = replace(context.earlier, estimates=estimates)
    tested = run_tests(replace(context, settings=settings, earlier=earlier))
    return replace(tested, notes=(*earlier.notes, *tested.notes))
