"""Findings as a table: one row per series and metric."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.outputs import Row
from trialgap.simulation.findings import FIELDS, WARNING, Findings, Series
from trialgap.simulation.metrics import Metric, estimate_metrics, rate


def summarise(
    findings: Findings,
    runs: Iterable[tuple[str, str]],
    replicates: int,
    truth_of: Callable[[Series], float | None],
) -> Iterator[Row]:
    """`runs` lists each scenario and analysis; each was given `replicates` trials.

    A run's first row is its `failure_rate`, with the commonest reason. Its other metrics are over
    the replicates that did not fail, and one with no finite estimate or standard error has failed.
    """
    messages: dict[tuple[str, str], Counter[str]] = {}
    for failure in findings.failures:
        messages.setdefault(failure[:2], Counter())[failure.message] += 1
    series_of: dict[tuple[str, str], list[Series]] = {}
    for series in findings.values:
        series_of.setdefault(series[:2], []).append(series)

    def row(series: Series, metric: Metric, failed: int, reason: str = "") -> Row:
        counts = {"replicates": replicates, "failed": failed, "reason": reason}
        labels = series._asdict()
        measure = {"measure": labels.pop("measure")}  # Released columns keep their places.
        return labels | metric._asdict() | counts | measure

    for run in runs:
        reasons = messages.get(run, Counter())
        failure_rate = rate("failure_rate", np.arange(replicates) < reasons.total())
        commonest = max(sorted(reasons), key=reasons.__getitem__, default="")
        yield row(Series(*run, "", "", "", "", ""), failure_rate, reasons.total(), commonest)
        for series in series_of.get(run, []):
            used, metrics = _metrics(series, findings.values[series], truth_of)
            yield from (row(series, metric, replicates - used) for metric in metrics)


def _metrics(
    series: Series, values: Floats, truth_of: Callable[[Series], float | None]
) -> tuple[int, list[Metric]]:
    column = dict(zip(FIELDS, values.T, strict=True))
    if series.test == WARNING:
        return len(values), [rate("warning_rate", column["reject"] == 1)]
    if series.test:
        rates = [rate("rejection_rate", column["reject"] == 1)]
        if series.test == "retention":
            rates.append(rate("ungated_rate", column["statistic"] > column["critical_value"]))
        return len(values), rates
    usable = np.isfinite(column["estimate"]) & np.isfinite(column["se"])
    estimate, se, lower, upper = (column[name][usable] for name in FIELDS[1:5])
    if len(estimate) < 2:
        return len(estimate), []
    return len(estimate), list(estimate_metrics(estimate, se, lower, upper, truth_of(series)))
