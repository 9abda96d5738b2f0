"""Which columns of a wide table are one outcome over time. In doubt, none."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from trialgap.ingest.table import Cells

_TIME = r"(?:weeks?|wks?|w|visit|vis|v|days?|d|months?|mos?|m|years?|yrs?|time|t|fu)"
_TIMED = re.compile(
    rf"(.*?)(?<![a-z])({_TIME}[_ .]?[0-9]+|[0-9]+[_ .]?{_TIME})(?![a-z0-9])(.*)", re.I
)
_NUMBERED = re.compile(r"(\D+)([0-9]+)(\D*)")
_BEFORE = ("bl", "base", "baseline", "pre")


class Series(NamedTuple):
    outcome: list[str]
    baseline: str | None


def series_in(columns: Mapping[str, Cells]) -> list[Series]:
    """Every run of columns that plainly is one measure over time, and any pair such as pre, post.

    A bare number may be part of a name, as in IL6 and IL8: such a run counts only if it is
    numbered as visits are and its gaps grow as dropout's do.
    """
    runs = defaultdict(list)
    for name in columns:
        if parts := _TIMED.fullmatch(name) or _NUMBERED.fullmatch(name):
            unit, number = re.sub("[0-9]", "", parts[2]), re.sub(r"\D", "", parts[2])
            key = (parts[1].casefold(), unit.casefold(), parts[3].casefold())
            runs[key].append((int(number), name))
    folded = {name.casefold(): name for name in columns}
    found = []
    for (start, unit, end), run in runs.items():
        numbers, names = map(list, zip(*sorted(run), strict=True))
        gaps = [int((~columns[name].filled).sum()) for name in names]
        is_counted = numbers in (list(range(len(run))), list(range(1, len(run) + 1)))
        has_dropout = gaps == sorted(gaps) and gaps[-1] > gaps[0]
        if len(run) > 1 and (unit or (has_dropout and (is_counted or start[-1] in "_ ."))):
            before = (folded.get(f"{start}{word}{end}") for word in _BEFORE)
            baseline = names.pop(0) if numbers[0] == 0 else next(filter(None, before), None)
            found.append(Series(names, baseline))
    return found or before_and_after(list(columns))


def before_and_after(names: list[str]) -> list[Series]:
    """Pairs such as FEV1_BL and FEV1, or Prewt and Postwt."""
    folded = {name.casefold(): name for name in names}
    pairs = []
    for key, name in folded.items():
        after = re.sub(r"[_ .](bl|base|baseline)$", "", re.sub("^pre|pre$", "post", key))
        if after != key and after in folded:
            pairs.append(Series([folded[after]], name))
    return pairs
