"""Run and summarise a plan's simulation."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

from trialgap.config.study_settings import Scenario, Truth
from trialgap.core.errors import ConfigError
from trialgap.core.outputs import Row
from trialgap.core.record import is_ratio
from trialgap.simulation.findings import Findings, Series, combined
from trialgap.simulation.generator import draw_trial
from trialgap.simulation.metric_rows import summarise
from trialgap.simulation.replicates import Experiment

Scenarios = Mapping[str, Scenario]


def run_study(
    name: str,
    seed: int,
    scenarios: Scenarios,
    replicates: range,
    tracked: Callable[[range], Iterable[int]] = iter,
) -> Findings:
    """These replicates of every scenario. `tracked` sees each one start."""
    return combined(
        Experiment(
            name, label, seed, partial(draw_trial, one.trial), one.analyses, one.warnings
        ).run(tracked(replicates))
        for label, one in scenarios.items()
    )


def summarise_study(scenarios: Scenarios, findings: Findings, replicates: int) -> list[Row]:
    """The differences between arms, and the tests."""
    contrasts = {key: values for key, values in findings.values.items() if key.versus or key.test}
    _require_results(findings)
    _require_matched_truths(scenarios, contrasts)

    def truth_of(series: Series) -> float | None:
        values = {truth.value for truth in _matching(scenarios[series.scenario].truths, series)}
        if len(values) > 1:
            raise ConfigError(f"truths: several values match {', '.join(filter(None, series))}.")
        truth = values.pop() if values else None
        if truth is None or not is_ratio(series.measure):
            return truth
        if truth <= 0:
            raise ConfigError(f"truths: a ratio is positive, not {truth:g}. Name each `measure`.")
        return math.log(truth)

    runs = [(label, name) for label, scenario in scenarios.items() for name in scenario.analyses]
    return list(summarise(Findings(contrasts, findings.failures), runs, replicates, truth_of))


def _matching(truths: list[Truth], series: Series) -> Iterator[Truth]:
    for truth in truths:
        keys = truth.model_dump(exclude={"value"}, exclude_none=True)
        if all(getattr(series, key) == label for key, label in keys.items()):
            yield truth


def _require_results(findings: Findings) -> None:
    """An analysis that never ran is a mistake in the plan, not a finding."""
    ran = {series.analysis for series in findings.values}
    for failure in findings.failures:
        if failure.analysis not in ran:
            raise ConfigError(
                f"analysis {failure.analysis!r} failed on every simulated trial: {failure.message}"
            )


def _require_matched_truths(scenarios: Scenarios, found: Iterable[Series]) -> None:
    """A truth that fits nothing is misspelt; one that fits several contrasts is too vague."""
    estimates: dict[str, list[Series]] = {}
    for series in found:
        if not series.test:
            estimates.setdefault(series.scenario, []).append(series)
    for label, candidates in estimates.items():
        for position, truth in enumerate(scenarios[label].truths, start=1):
            matched = [series for series in candidates if any(_matching([truth], series))]
            ran = {series.analysis for series in candidates}
            if not matched and ran == set(scenarios[label].analyses):
                raise ConfigError(f"truths[{position}] matches no estimate. Check its labels.")
            if truth.value and len({series[3:7] for series in matched}) > 1:
                raise ConfigError(
                    f"truths[{position}] matches several estimands, visits or pairs of arms. "
                    "Say which one it is the truth of."
                )
