"""What every reader returns, and the one place where its cells are cleaned and understood."""

import datetime
import math
import numbers
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import count

import numpy as np

from trialgap.config.trial_settings import Source
from trialgap.core.arrays import Floats, Ints
from trialgap.core.errors import DataError
from trialgap.core.labels import as_label, as_number, tidy
from trialgap.ingest.numerals import evident_mark, parse_numbers
from trialgap.ingest.table import BLANK, Cells, Table, recode

# The last alternative is SAS's and Stata's dot, with their special codes .A to .Z.
_MISSING = re.compile(r"|na|n/a|#n/a|<na>|nan|null|\.[a-z_]?")
_MEANS_MISSING = re.compile(r"(missing|not (done|assessed|available)|n/?a)\b", re.IGNORECASE)
_BOOLEANS = {spell(word): word for word in ("true", "false") for spell in (str.upper, str.title)}


@dataclass(frozen=True)
class RawColumn:
    name: object
    codes: Ints
    """Each row's index into `values`, or BLANK."""
    values: Sequence[object] | Floats
    """An array holds numbers that need no cleaning."""
    value_labels: Mapping[float, str] = field(default_factory=dict)


@dataclass(frozen=True)
class RawTable:
    source: str
    columns: Sequence[RawColumn]
    rows: Ints
    unit: str = "row"
    usual_mark: str | None = "."
    """The decimal mark to assume if no cell shows one."""
    remarks: tuple[str, ...] = ()


class Encoder:
    """Collects a column in pieces, keeping each distinct value once."""

    def __init__(self) -> None:
        self._index: dict[Hashable, int] = defaultdict(count().__next__)
        self._pieces: list[Ints] = [np.empty(0, np.intp)]

    def add(self, values: Iterable[Hashable]) -> "Encoder":
        self._pieces.append(np.fromiter(map(self._index.__getitem__, values), np.intp))
        return self

    def column(self, name: object) -> RawColumn:
        return RawColumn(name, np.concatenate(self._pieces), list(self._index))


def as_typed(single: Sequence[object] | Floats) -> list[object]:
    """Single-precision numbers as the decimals that were typed: 0.1, not 0.10000000149."""
    return list(np.array(single, np.float32).astype(str).astype(float).tolist())


def plain(value: object) -> str | float:
    """Any cell as tidy text or a number. An empty cell is the empty text."""
    if isinstance(value, str):
        text = tidy(value)
        return _BOOLEANS.get(text, text)
    if isinstance(value, float):
        return "" if math.isnan(value) else value + 0.0  # Adding zero turns -0.0 into 0.0.
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, numbers.Integral) and abs(int(value)) >= 2**53:
        return str(value)  # A long ID would lose digits as a float.
    if isinstance(value, numbers.Real | Decimal):
        return plain(float(value))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, bytes):
        return plain(value.decode(errors="backslashreplace"))
    return "" if value is None else tidy(str(value))


def heading(value: object) -> str:
    return tidy(value) if isinstance(value, str) else as_label(plain(value))


def interpret(raw: RawTable, settings: Source) -> Table:
    """Trim cells, find the missing ones, parse numbers, and drop rows that are wholly empty."""
    named = [(heading(column.name), column) for column in raw.columns if heading(column.name)]
    values = [_cleaned(column) for _, column in named]
    texts = [[value for value in column if isinstance(value, str)] for column in values]
    marks = [settings.decimal or evident_mark(column) for column in texts]
    shown = set(marks) - {None}
    usual = raw.usual_mark if not shown else shown.pop() if len(shown) == 1 else None

    columns, repeats = {}, Counter(name for name, _ in named)
    for (name, column), cleaned, mark in zip(named, values, marks, strict=True):
        columns[name] = _cells(column, cleaned, mark or usual, settings.decimal is not None)
        if repeats[name] > 1:
            problem = f"{raw.source}: {repeats[name]} columns are named {name!r}. Rename them."
            columns[name] = replace(columns[name], problem=problem)
    origin = np.zeros(len(raw.rows), np.intp)
    table = Table(columns, raw.rows, origin, ((raw.source, raw.unit),), raw.remarks)

    verbatim = {table.require(name, "verbatim") for name in settings.verbatim}
    occupied = np.zeros(len(table), bool)
    for name, column in named:
        cells = _blanked(
            columns[name], column, None if name in verbatim else settings.missing_values
        )
        if name not in verbatim and (code := _labelled_as_missing(cells, column)) is not None:
            problem = (
                f"{raw.source}: in column {name!r}, {as_label(code)} is labelled "
                f"{column.value_labels[code]!r}. List it under `missing_values`, or the column "
                "under `verbatim` if it is a real value."
            )
            cells = replace(cells, problem=problem)
        columns[name] = _with_labels(cells, column.value_labels)
        occupied |= cells.filled
    if not occupied.any():
        raise DataError(f"{raw.source} has no rows of data.")
    return table if occupied.all() else table.take(np.flatnonzero(occupied))


def _cleaned(column: RawColumn) -> list[str | float]:
    return [] if isinstance(column.values, np.ndarray) else list(map(plain, column.values))


def _cells(column: RawColumn, values: list[str | float], mark: str | None, declared: bool) -> Cells:
    if isinstance(column.values, np.ndarray):
        return Cells(column.codes, column.values + 0.0, [None] * len(column.values))
    texts = [value if isinstance(value, str) else None for value in values]
    parsed: Floats = np.array([math.nan if isinstance(value, str) else value for value in values])
    written = [text for text in texts if text is not None]
    if written:
        parsed[np.isnan(parsed)] = parse_numbers(written, mark, declared=declared) + 0.0
    return Cells(column.codes, parsed, texts)


def _blanked(cells: Cells, column: RawColumn, codes: Sequence[str] | None) -> Cells:
    """Blank the usual marks for missing, and `codes`; with None, empty cells only."""
    words = {tidy(code).casefold() for code in codes or ()}
    coded = [number for word in words if (number := as_number(word)) is not None]
    coded += [
        code for code, label in column.value_labels.items() if tidy(label).casefold() in words
    ]
    missing = np.isin(cells.numbers, coded)
    for i in np.flatnonzero(np.isnan(cells.numbers)).tolist():
        text = (cells.texts[i] or "").casefold()
        missing[i] = not text if codes is None else text in words or bool(_MISSING.fullmatch(text))
    kept = np.where(missing, BLANK, np.arange(len(missing)))
    return replace(cells, codes=recode(kept, cells.codes))


def _labelled_as_missing(cells: Cells, column: RawColumn) -> float | None:
    """A code in use, such as 99, whose value label says that it is no measurement."""
    suspects = (code for code, text in column.value_labels.items() if _MEANS_MISSING.match(text))
    return next((code for code in suspects if code in cells.values), None)


def _with_labels(cells: Cells, labels: Mapping[float, str]) -> Cells:
    """Value labels name a column's categories only if every value has one."""
    if not labels or any(cells.numbers[code] not in labels for code in cells.used):
        return cells
    texts = [tidy(labels.get(number, "")) or None for number in cells.numbers.tolist()]
    return replace(cells, texts=texts, labelled=True)
