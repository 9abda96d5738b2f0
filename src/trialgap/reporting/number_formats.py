"""How an endpoint's numbers are shown: each kind at one precision, in all of its tables."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import ROUND_HALF_UP, Context, Decimal

import numpy as np

from trialgap.analysis.descriptives import variables
from trialgap.analysis.quantities import quantity_of
from trialgap.core.arrays import Floats
from trialgap.core.outputs import Row, rows_of
from trialgap.core.record import is_ratio
from trialgap.core.wording import decimals_for, number
from trialgap.reporting.blocks import AnalysisView
from trialgap.reporting.names import is_trend

_MOST_VALUES = 0.9
"""A score is whole if this share of its values are: a few may have been prorated."""
_HALF_UP = Context(prec=400, rounding=ROUND_HALF_UP)


@dataclass(frozen=True)
class Format:
    decimals: int
    """Of a mean, a median or a limit. A standard deviation or error has one more."""
    factor: float = 1.0
    sign: str = ""
    """What follows a centre or a limit."""
    recorded: int = 1
    """The decimals of single values, such as the least and the greatest."""

    def value(self, value: float) -> str:
        return self._shown(value, self.decimals) + self.sign * math.isfinite(value)

    def spread(self, spread: float) -> str:
        return self._shown(spread, self.decimals + 1)

    def with_spread(self, value: float, spread: float) -> str:
        return f"{self.value(value)} ({self.spread(spread)})"

    def limits(self, row: Row) -> str:
        return f"{self.value(row['lower'])} to {self.value(row['upper'])}"

    def with_limits(self, row: Row) -> str:
        return f"{self.value(row['estimate'])} ({self.limits(row)})"

    def interval(self, row: Row) -> str:
        return f"({self.value(row['lower'])}, {self.value(row['upper'])})"

    def with_range(self, value: float, least: float, greatest: float) -> str:
        ends = ", ".join(self._shown(end, self.recorded) for end in (least, greatest))
        return f"{self.value(value)} ({ends})"

    def single(self, value: float) -> str:
        return self._shown(value, self.recorded)

    def _shown(self, value: float, decimals: int) -> str:
        """A half rounds away from zero, as in SAS, against which study reports are checked."""
        if math.isfinite(value):
            exact = Decimal(f"{value * self.factor:.12g}")
            value = float(exact.quantize(Decimal(10) ** -decimals, context=_HALF_UP))
        return number(value, decimals)


SHARE = Format(1, factor=100, sign="%")
PERCENT = Format(1)


def count_of(count: float, among: float) -> str:
    """n (%)."""
    return f"{count:.0f} ({SHARE.value(count / among)})" if count else "0"


@dataclass(frozen=True)
class Formats:
    """An endpoint's precision: all that one analysis's section takes from the others."""

    outcome: Format
    ratio: Format
    share: Format
    rate: Format
    follow_up: Mapping[str, Format]
    """For the descriptives' `events` and `exposure`."""

    def of_variable(self, variable: str) -> Format:
        """For a variable of the descriptives."""
        usual = PERCENT if variable == "percent_change" else self.outcome
        return self.follow_up.get(variable, usual)

    def of_row(self, view: AnalysisView, row: Row) -> Format:
        """For a row of an analysis's estimates. A difference in shares is in percentage points."""
        sign = "" if row["versus"] else "%"
        share = replace(self.share, sign=sign)
        by_kind = {"outcome": self.outcome, "percent": replace(PERCENT, sign=sign)}
        by_kind |= {"ratio": self.ratio, "rate": self.rate, "share": share, "fraction": share}
        shown = by_kind[_kind(view, row)]
        if not is_trend(view, row):
            return shown
        # A slope's size depends on the unit of the dose.
        needed = decimals_for(row["se"] * shown.factor) - 1
        return replace(shown, decimals=max(shown.decimals, needed))


def formats_of(primary: AnalysisView) -> Formats:
    """Set by the endpoint's data, and fine enough for the errors of its primary analysis."""
    rows = rows_of(primary.earlier.tables["estimates"])
    scores: dict[str, list[Floats]] = {}
    for _, variable, values in variables(primary.recorded):
        scores.setdefault(variable, []).append(values[~np.isnan(values)])
    of_data = {name: _of_values(np.concatenate(parts)) for name, parts in scores.items()}
    name = next(one for one in ("value", "change", "time", *scores) if one in scores)
    rates = [row["estimate"] for row in rows if _kind(primary, row) == "rate"]
    return Formats(
        outcome=_fine_enough(of_data[name], primary, "outcome"),
        ratio=_fine_enough(Format(2), primary, "ratio"),
        share=_fine_enough(SHARE, primary, "share"),
        rate=Format(decimals_for(max(rates, default=1.0))),
        follow_up={name: of_data[name] for name in ("events", "exposure") if name in of_data},
    )


def _kind(view: AnalysisView, row: Row) -> str:
    return "ratio" if is_ratio(row["measure"]) else quantity_of(view, row["estimand"]).unit


def _fine_enough(start: Format, primary: AnalysisView, kind: str) -> Format:
    """An interval must not look like a single number."""
    least = min(_errors(primary, kind), default=math.inf) * start.factor
    needed = decimals_for(least) - 2 if math.isfinite(least) else 0
    return replace(start, decimals=max(start.decimals, needed))


def _errors(view: AnalysisView, kind: str) -> Iterator[float]:
    for row in rows_of(view.earlier.tables["estimates"]):
        # A trend's slope is per unit of dose, so its size says nothing of the outcome's.
        if is_pair(view, row) and _kind(view, row) == kind:
            error = row["se"] * (row["estimate"] if kind == "ratio" else 1)
            yield from [error] if error > 1e-9 * abs(row["estimate"]) else []


def is_pair(view: AnalysisView, row: Row) -> bool:
    return row["versus"] in view.recorded.arms


def _of_values(values: Floats) -> Format:
    """Means have a decimal more than the values, up to the third digit of their spread."""
    if not len(values) or not np.ptp(values):
        return Format(1, recorded=0)
    most = max(decimals_for(float(values.std())), 1)

    def has(places: int) -> bool:
        alike = np.abs(values - values.round(places)) < 10.0 ** -(places + 4)
        return bool(alike.mean() >= _MOST_VALUES)

    recorded = next(filter(has, range(most)), most)
    return Format(min(recorded + 1, most), recorded=recorded)
