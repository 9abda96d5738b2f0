"""What the analyses of many simulated trials found, one number per replicate."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.errors import ConfigError
from trialgap.core.outputs import Output
from trialgap.core.record import is_ratio

FIELDS = ("replicate", "estimate", "se", "lower", "upper", "statistic", "critical_value", "reject")
"""An estimate has NaN in the last three."""
WARNING = "warning"
"""The `test` of a series that follows whether a warning was given, as its `reject`."""
_DETAILS = ("retention", "margin", "alpha")
_AS_LOGS = [name in ("estimate", "lower", "upper") for name in FIELDS[1:]]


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
    for table in (output.tables["estimates"], output.tables["tests"]):
        count = len(table.get("arm", ()))
        texts, blanks = [""] * count, [math.nan] * count
        labels = zip(*[table.get(name, texts) for name in Series._fields[2:]], strict=True)
        details = zip(*[table.get(name, blanks) for name in _DETAILS], strict=True)
        figures = zip(*[table.get(name, blanks) for name in FIELDS[1:]], strict=True)
        for (*names, _, measure), detail, own in zip(labels, details, figures, strict=True):
            series = Series._make((scenario, analysis, *names, _detail(detail), measure))
            if series in seen:
                raise ConfigError(
                    f"analysis {analysis!r}: two {series.test} tests would have one name in the "
                    "results. Put them in separate analyses."
                )
            seen.add(series)
            numbers = list(map(float, own))
            if is_ratio(measure):
                with np.errstate(divide="ignore"):  # a score interval may reach zero
                    numbers = np.log(numbers, out=np.array(numbers), where=_AS_LOGS).tolist()
            yield series, numbers


def warnings_given(
    scenario: str, analysis: str, output: Output, phrases: Mapping[str, str]
) -> Iterator[tuple[Series, list[float]]]:
    """Like `readings`, for each named phrase."""
    for name, phrase in phrases.items():
        given = any(note.warning and phrase in note.text for note in output.notes)
        series = Series(scenario, analysis, "", "", "", "", "", WARNING, detail=name)
        yield series, [float(given) if key == "reject" else math.nan for key in FIELDS[1:]]


def _detail(values: Iterable[float]) -> str:
    given = zip(_DETAILS, values, strict=True)
    return ", ".join([f"{key} {value:g}" for key, value in given if not math.isnan(value)])
