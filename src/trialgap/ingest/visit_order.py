"""When the visits were: by the file's own order, or else by the numbers in their labels."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.errors import DataError, listing
from trialgap.core.labels import as_number
from trialgap.ingest.redcap import without_arm
from trialgap.ingest.table import Cells, Table, pick

_NUMBERED = re.compile(r"(\D*?)((?:(?<!\S)-)?[0-9]+(?:\.[0-9]+)?)(\D*)")


class VisitOrder(NamedTuple):
    labels: list[str]
    source: str
    """What gives this order, for a sentence."""
    doubt: str | None = None
    is_weak: bool = False
    """Only alphabetical codes give it."""


def times_in_labels(labels: Sequence[str]) -> list[float] | None:
    """The numbers in labels that differ in one number only, such as Week 2 and Week 12."""
    numbers = [number for label in labels if (number := as_number(label)) is not None]
    if len(numbers) < len(labels):
        plain = (without_arm(label).casefold() for label in labels)
        parts = [match for label in plain if (match := _NUMBERED.fullmatch(label))]
        if len({(part[1].strip(), part[3].strip().removesuffix("s")) for part in parts}) > 1:
            return None
        numbers = [float(part[2]) for part in parts]
    return numbers if len(set(numbers)) == len(labels) else None


def time_order(table: Table, name: str, labels: Sequence[str]) -> VisitOrder | None:
    """These visits of the column `name` in time order, if anything gives it."""
    if len(labels) < 2:
        return VisitOrder(list(labels), "")
    times = times_in_labels(labels)
    by_label = VisitOrder([labels[i] for i in np.argsort(times)], "their labels") if times else None
    cells = table.cells(name, "visit")
    companions = filter(None, (table.find(name + ending) for ending in ("N", "NUM")))
    numbered = {f"the column {other}": table.columns[other].values for other in companions}
    orders = [_by_numbers(cells, labels, *source) for source in numbered.items()]
    coded = _by_numbers(cells, labels, "the file's codes", _codes(cells))
    # Stata's `encode` and R's `factor` number labels alphabetically, which says nothing of time.
    is_alphabetical = coded and coded.labels in (sorted(labels), sorted(labels, key=str.casefold))
    own = [order for order in (*orders, None if is_alphabetical else coded) if order]
    for one, other in pairwise(own):
        if one.labels != other.labels:
            raise DataError(
                f"{table.name}: the visits are {listing(one.labels, 25)} by {one.source}, but "
                f"{listing(other.labels, 25)} by {other.source}. List them in order under `visits`."
            )
    ranked = [order for order in (*own[:1], by_label, coded) if order]
    if not ranked:
        return None
    best = ranked[0]
    rival = by_label if own else coded
    is_weak = not own and not by_label
    if is_weak:
        why = ", which are merely alphabetical"
    elif rival and rival.labels != best.labels:
        why = f"; by {rival.source} it would differ"
    else:
        return best
    doubt = (
        f"The visits are taken in the order {listing(best.labels, 25)}, by {best.source}{why}. "
        "List them in time order under `visits`."
    )
    return best._replace(doubt=doubt, is_weak=is_weak)


def _codes(cells: Cells) -> Floats:
    """Each row's place in an ordered categorical, or the number behind its value label."""
    if cells.ranks is not None:
        return pick(cells.ranks, cells.codes)
    return cells.values if cells.labelled else np.full(len(cells.codes), np.nan)


def _by_numbers(
    cells: Cells, labels: Sequence[str], source: str, numbers: Floats
) -> VisitOrder | None:
    """The order of numbers that every visit has, and that no two visits interleave."""
    known = np.isfinite(numbers)
    if not known.any():
        return None
    groups = [numbers[cells.equal_to(label) & known] for label in labels]
    if not all(group.size for group in groups):
        return None
    spans = sorted((g.min(), g.max(), label) for g, label in zip(groups, labels, strict=True))
    if any(earlier[1] >= later[0] for earlier, later in pairwise(spans)):
        return None
    return VisitOrder([label for *_, label in spans], source)
