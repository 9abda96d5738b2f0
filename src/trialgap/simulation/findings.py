"""What the analyses of many simulated trials found, one number per replicate."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.errors import ConfigError
from trialgap.core.outputs import Output, rows_of
from trialgap.core.record import is_ratio

FIELDS = ("replicate", "estimate", "se", "lower", "upper", "statistic", "critical_value", "reject")
"""An estimate has NaN in the last three."""
WARNING = "warning"
"""The `test` of a series that follows whether a warning was given, as its `reject`."""


class Series(NamedTuple):
    """One row of an analysis's estimates or tests, followed over the replicates."""

    scenario: str
    analysis: str
    assumption: str
    estimand: str
    visit: str
    arm: str
    versus: str
    test: str = ""
    """Empty for an estimate."""
    procedure: str = ""
    detail: str = ""
    """A test's level and its margin or retained fraction; or a warning's name."""
    measure: str = ""
    """How the arms are compared. A ratio's estimates, bounds and truth are logs."""


class Failure(NamedTuple):
    scenario: str
    analysis: str
    replicate: int
    message: str


@dataclass(frozen=True)
class Findings:
    values: Mapping[Series, Floats] = field(default_factory=dict)
    """(replicates, FIELDS), without the replicates that failed."""
    failures: list[Failure] = field(default_factory=list)


def combined(parts: Iterable[Findings]) -> Findings:
    """Shards or scenarios as one. Give shards in the order of their replicates."""
    pieces: dict[Series, list[Floats]] = {}
    failures = []
    for part in parts:
        failures += part.failures
        for series, values in part.values.items():
            pieces.setdefault(series, []).append(values)
    return Findings({series: np.concatenate(pieces[series]) for series in pieces}, failures)


def readings(scenario: str, analysis: str, output: Output) -> Iterator[tuple[Series, list[float]]]:
    """An analysis's estimates and tests, each with its FIELDS after `replicate`."""
    seen = set()
    for row in (*rows_of(output.tables["estimates"]), *rows_of(output.tables["tests"])):
        labels = [str(row.get(name, "")) for name in Series._fields[2:]]
        series = Series(scenario, analysis, *labels)._replace(detail=_detail(row))
        if series in seen:
            raise ConfigError(
                f"analysis {analysis!r}: two {series.test} tests would have one name in the "
                "results. Put them in separate analyses."
            )
        seen.add(series)
        numbers = {name: float(row.get(name, math.nan)) for name in FIELDS[1:]}
        if is_ratio(series.measure):
            with np.errstate(divide="ignore"):  # a score interval may reach zero
                numbers |= {name: np.log(numbers[name]) for name in ("estimate", "lower", "upper")}
        yield series, list(numbers.values())


def warnings_given(
    scenario: str, analysis: str, output: Output, phrases: Mapping[str, str]
) -> Iterator[tuple[Series, list[float]]]:
    """Like `readings`, for each named phrase."""
    for name, phrase in phrases.items():
        given = any(note.warning and phrase in note.text for note in output.notes)
        series = Series(scenario, analysis, "", "", "", "", "", WARNING, detail=name)
        yield series, [float(given) if key == "reject" else math.nan for key in FIELDS[1:]]


def _detail(row: Mapping[str, Any]) -> str:
    keys = [key for key in ("retention", "margin", "alpha") if not math.isnan(row.get(key, np.nan))]
    return ", ".join(f"{key} {row[key]:g}" for key in keys)
