"""A table of any format, in one form: each column's distinct values, and an index into them."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.errors import ConfigError, DataError, suggestion
from trialgap.core.labels import as_label, as_number, match_label, natural_key, tidy
from trialgap.ingest.numerals import is_ambiguous
from trialgap.ingest.stray_codes import stray_code

BLANK = -1
ZERO_PADDED = re.compile(r"0[0-9]+")
# Programs write exponents with a sign, so 2E3 is a name, as 006 is.
_CODE = re.compile(rf"{ZERO_PADDED.pattern}|[0-9]+[eE][0-9]+")
_WHOLE_WITH_DECIMALS = re.compile(r"(-?[1-9][0-9]*|0)[.,]00?")
_EXACT_INTEGERS = 2.0**53

Storage = Literal["plain", "text", "categories"]
"""How a file stores a column. Numbers are plain, and so is all of a CSV, which has no types."""


def pick(values: Floats, index: Ints) -> Floats:
    """`values[index]`, with NaN where the index is BLANK."""
    return np.concatenate([values, [np.nan]])[index]


def recode(codes: Ints, index: Ints) -> Ints:
    """`codes[index]`, with BLANK where the index is BLANK."""
    return np.concatenate([codes, [BLANK]])[index]


@dataclass(frozen=True)
class Cells:
    codes: Ints
    """Each row's index into the distinct values; BLANK where it has none."""
    numbers: Floats
    """Each distinct value as a number; NaN if it is not one."""
    texts: Sequence[str | None]
    """Each distinct value as text; None if the file stores a bare number."""
    labelled: bool = False
    """The texts are value labels of the file's codes."""
    problem: str | None = None
    storage: Storage = "plain"
    value_labels: Mapping[float, str] = field(default_factory=dict)
    """The numbers that have labels, of which some may be no measurements."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """The label that stands in for each code that is text, by the case-folded code."""
    ranks: Floats | None = None
    """Each distinct value's position among ordered categories."""

    @property
    def filled(self) -> Bools:
        return self.codes >= 0

    @property
    def values(self) -> Floats:
        return pick(self.numbers, self.codes)

    @cached_property
    def used(self) -> list[int]:
        """The distinct values that some row has."""
        return np.bincount(self.codes[self.filled]).nonzero()[0].tolist()

    @property
    def is_numeric(self) -> bool:
        return bool(np.isfinite(self.numbers[self.used]).all())

    def take(self, rows: Ints) -> "Cells":
        return replace(self, codes=recode(self.codes, rows))

    def label(self, code: int, *, identifier: bool = False) -> str:
        """A value's name. Numbers are spelled one way, but an ID such as 1.10 stays as it is."""
        text = self.texts[code]
        if identifier and text is not None:
            whole = _WHOLE_WITH_DECIMALS.fullmatch(text)
            return whole[1] if whole else text
        number = float(self.numbers[code])
        if text is None:
            return as_label(number)
        if self.labelled or not abs(number) < _EXACT_INTEGERS or _CODE.fullmatch(text):
            return text
        return as_label(number)

    def levels(self, *, identifier: bool = False) -> tuple[Ints, tuple[str, ...]]:
        """Each row's level, and the levels in natural order, each in its commonest letter case."""
        if not any(self.texts) and np.isfinite(self.numbers).all():
            return self._numeric_levels()
        labels = [self.label(code, identifier=identifier) for code in self.used]
        folded = list(map(str.casefold, labels))
        spelling = dict(zip(folded, labels, strict=True))
        if len(spelling) < len(labels):
            spelling = self._commonest(labels)
        order = {key: level for level, key in enumerate(sorted(spelling, key=natural_key))}
        level_of = np.full(len(self.numbers), BLANK)
        level_of[self.used] = [order[key] for key in folded]
        return recode(level_of, self.codes), tuple(spelling[key] for key in order)

    def _commonest(self, labels: Sequence[str]) -> dict[str, str]:
        """Of the used values' labels, by their case-folded form. A tie goes to the first sorted."""
        counts, rows = np.bincount(self.codes[self.filled]).tolist(), defaultdict[str, int](int)
        for code, label in zip(self.used, labels, strict=True):
            rows[label] += counts[code]
        rising = sorted(sorted(rows, reverse=True), key=rows.__getitem__)
        return {label.casefold(): label for label in rising}

    def _numeric_levels(self) -> tuple[Ints, tuple[str, ...]]:
        """Bare numbers have one spelling and one order, which saves work on many subject IDs."""
        level = np.full(len(self.codes), BLANK)
        numbers, level[self.filled] = np.unique(self.values[self.filled], return_inverse=True)
        if (np.abs(numbers) < _EXACT_INTEGERS).all() and not (numbers % 1).any():
            return level, tuple(map(str, numbers.astype(np.int64).tolist()))
        return level, tuple(map(as_label, numbers.tolist()))

    def equal_to(self, label: str) -> Bools:
        """The rows that hold `label`: as text in any letter case, or else as a number."""
        folded, by_label = tidy(label).casefold(), self._codes_by_label
        if codes := by_label.get(folded) or by_label.get(self.aliases.get(folded, "").casefold()):
            chosen = np.zeros(len(self.numbers) + 1, bool)  # The last stands for BLANK.
            chosen[codes] = True
            return chosen[self.codes]
        number = as_number(label)
        return np.equal(self.values, math.nan if number is None else number)

    @cached_property
    def _codes_by_label(self) -> Mapping[str, list[int]]:
        codes = defaultdict(list)
        for code in self.used:
            codes[self.label(code).casefold()].append(code)
        return codes


def concatenate(parts: Sequence[Cells]) -> Cells:
    starts = np.cumsum([0, *(len(part.numbers) for part in parts)])
    ranks = [np.full(len(p.numbers), np.nan) if p.ranks is None else p.ranks for p in parts]
    return Cells(
        np.concatenate(
            [np.where(part.filled, part.codes + starts[i], BLANK) for i, part in enumerate(parts)]
        ),
        np.concatenate([part.numbers for part in parts]),
        [text for part in parts for text in part.texts],
        labelled=any(part.labelled for part in parts),
        problem=next((part.problem for part in parts if part.problem), None),
        storage=max((part.storage for part in parts), key=get_args(Storage).index),
        value_labels={code: text for part in parts for code, text in part.value_labels.items()},
        aliases={code: text for part in parts for code, text in part.aliases.items()},
        ranks=None if all(part.ranks is None for part in parts) else np.concatenate(ranks),
    )


@dataclass(frozen=True)
class Table:
    columns: Mapping[str, Cells]
    rows: Ints
    """Each row's number in its file, as the user's editor shows it."""
    origin: Ints
    """Each row's index into `sources`."""
    sources: tuple[tuple[str, str], ...]
    """Each file's name, and its word for a row."""
    remarks: tuple[str, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    """The description that the file gives of a column, by the column's name."""
    unread: tuple[str, ...] = ()
    """The names of the file's other columns."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def name(self) -> str:
        return " and ".join(source for source, _ in self.sources)

    @property
    def header(self) -> list[str]:
        """Every column's name, read or not."""
        return list(dict.fromkeys([*self.columns, *self.unread]))

    def find(self, wanted: str) -> str | None:
        """The table's own spelling of a column's name."""
        names = list(self.columns)
        position = match_label(tidy(wanted), names)
        return None if position is None else names[position]

    def require(self, wanted: str, key: str, *, read: bool = True) -> str:
        """Like `find`, but refuse. With `read` false, a column that was not read will do."""
        names = list(self.columns) if read else self.header
        position = match_label(tidy(wanted), names)
        if position is None:
            hint = suggestion(wanted, self.header)
            raise ConfigError(f"`{key}`: there is no column {wanted!r} in {self.name}. {hint}")
        return names[position]

    def cells(self, wanted: str, key: str) -> Cells:
        """The column that the plan's `key` names."""
        cells = self.columns[self.require(wanted, key)]
        if cells.problem:
            raise DataError(cells.problem)
        return cells

    def take(self, rows: Ints) -> "Table":
        columns = {name: cells.take(rows) for name, cells in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[rows], origin=self.origin[rows])

    def place(self, rows: Ints | Sequence[int], most: int = 5) -> str:
        """Where rows are, as in "scores.csv, lines 4, 9"."""
        rows, places = np.asarray(rows), []
        for index, (source, unit) in enumerate(self.sources):
            numbers = np.unique(self.rows[rows][self.origin[rows] == index])
            if numbers.size:
                more = f" and {numbers.size - most} more" if numbers.size > most else ""
                shown = ", ".join(map(str, numbers[:most]))
                places.append(f"{source}, {unit}{'s' * (numbers.size > 1)} {shown}{more}")
        return " and ".join(places)

    def numbers(self, wanted: str, key: str, rows: Ints) -> Floats:
        """The column's values at `rows`, all of which must be numbers or missing."""
        cells = self.cells(wanted, key)
        remedy = ""
        if key == "outcome":
            remedy = " If the outcome is binary, name its favourable value under `success`."
        if key == "visit":  # A time such as 99 for "unscheduled" just falls in no window.
            cells = replace(cells, value_labels={})
        if problem := self.not_numeric(wanted, cells, rows, remedy):
            raise DataError(problem)
        return cells.take(rows).values

    def labelled_code(self, name: str, code: str, label: str) -> str:
        """Says that a code seems to be no measurement."""
        return (
            f"{self.name}: in column {name!r}, {code} is labelled {label!r}. List it under "
            "`missing_values`, or the column under `verbatim` if it is a real value."
        )

    def not_numeric(self, name: str, cells: Cells, rows: Ints, remedy: str) -> str | None:
        """What is wrong with the first of these cells that is not a finite measurement."""
        chosen = cells.take(rows)
        values = chosen.values
        strays = rows[chosen.filled & ~np.isfinite(values)]
        if not strays.size:
            number = stray_code(values, cells.value_labels)
            if number is None:
                return None
            return self.labelled_code(name, as_label(number), cells.value_labels[number])
        strays = np.unique(strays)
        code = cells.codes[strays[0]]
        text = cells.label(code)
        start = f"{self.place(strays[:1])}: column {name!r} holds {text!r}"
        if is_ambiguous(text) and math.isnan(cells.numbers[code]):
            return (
                f"{start}, in which {text[-4]!r} could mark decimals or thousands. "
                'Set `decimal` to the file\'s decimal mark, "." or ",".'
            )
        others = f" ({strays.size} such cells in all)" if strays.size > 1 else ""
        return (
            f"{start}, which is not a number{others}. Correct it, or list it under "
            f"`missing_values` if it means missing.{remedy}"
        )


def stack(upper: Table, lower: Table) -> Table:
    """The rows of both tables. A column that one of them lacks is blank in its rows."""
    below = {upper.find(name) or name: cells for name, cells in lower.columns.items()}

    def part(columns: Mapping[str, Cells], name: str, length: int) -> Cells:
        return columns.get(name) or Cells(np.full(length, BLANK), np.empty(0), [])

    return Table(
        {
            name: concatenate(
                [part(upper.columns, name, len(upper)), part(below, name, len(lower))]
            )
            for name in {**upper.columns, **below}
        },
        np.concatenate([upper.rows, lower.rows]),
        np.concatenate([upper.origin, lower.origin + len(upper.sources)]),
        upper.sources + lower.sources,
        upper.remarks + lower.remarks,
        {**lower.labels, **upper.labels},
        upper.unread + lower.unread,
    )
