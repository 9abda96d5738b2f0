"""What every reader returns, and the one place where its cells are cleaned and understood."""

import datetime
import math
import numbers
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import compress, count, islice
from typing import Any

import numpy as np

from trialgap.config.trial_settings import Source
from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.errors import DataError
from trialgap.core.labels import as_label, as_number, counted, match_label, tidy
from trialgap.ingest.numerals import evident_mark, is_ambiguous, parse_numbers
from trialgap.ingest.readers.request import Request
from trialgap.ingest.readers.value_labels import (
    ValueLabels,
    label_of_each,
    labelled_as_missing,
    labelled_numbers,
    plan_uses_labels,
    with_labels,
)
from trialgap.ingest.table import BLANK, Cells, Storage, Table, recode

# SPSS exports #NULL!. The last alternative is SAS's and Stata's dot, with their codes .A to .Z.
_MISSING = re.compile(r"|na|n/a|#n/a|<na>|nan|null|#null!|\.[a-z_]?")
_ROWS_AT_ONCE = 500
_BOOLEANS = {spell(word): word for word in ("true", "false") for spell in (str.upper, str.title)}


@dataclass(frozen=True)
class RawColumn:
    name: object
    codes: Ints
    """Each row's index into `values`, or BLANK."""
    values: Sequence[object] | Floats
    """An array holds numbers that need no cleaning."""
    value_labels: ValueLabels = field(default_factory=dict)
    storage: Storage | None = None
    """By default, the types of the values show it."""
    is_ordered: bool = False
    """The file gives `values` their order."""
    description: str = ""
    problem: str | None = None
    is_read: bool = True


def unread(name: object) -> RawColumn:
    """A column that nobody asked for."""
    return RawColumn(name, np.empty(0, np.intp), [], is_read=False)


def unreadable(name: str, length: int, source: str, error: Exception) -> RawColumn:
    """A column whose fault matters only if it is used."""
    problem = f"{source}: column {name!r} cannot be read ({error}). Correct it and export again."
    return RawColumn(name, np.full(length, BLANK), [], problem=problem)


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

    def __init__(self, first: Iterable[Hashable] = ()) -> None:
        self._index: dict[Hashable, int] = defaultdict(count().__next__)
        for value in first:
            self._index[value]
        self._pieces: list[Ints] = [np.empty(0, np.intp)]

    def add(self, values: Iterable[Any]) -> "Encoder":
        cells = values if isinstance(values, list) else list(values)
        try:
            self._pieces.append(np.fromiter(map(self._index.__getitem__, cells), np.intp))
        except TypeError:  # Lists and mappings in cells cannot be hashed.
            return self.add(map(plain, cells))
        return self

    def column(self, name: object) -> RawColumn:
        return RawColumn(name, np.concatenate(self._pieces), list(self._index))


def collect_rows(
    names: Sequence[object],
    rows: Iterator[tuple[int, Sequence[Any]]],
    request: Request,
    convert: Callable[[Any], object] | None = None,
) -> tuple[list[RawColumn], Ints]:
    """The columns of a table that comes as numbered rows, and the rows' numbers."""
    encoders = {i: Encoder() for i, name in enumerate(names) if request.keeps(heading(name))}
    numbers: list[int] = []
    while piece := list(islice(rows, _ROWS_AT_ONCE)):
        numbers.extend(number for number, _ in piece)
        for i, encoder in encoders.items():
            cells = [row[i] for _, row in piece]
            encoder.add(map(convert, cells) if convert else cells)
    columns = [encoders[i].column(n) if i in encoders else unread(n) for i, n in enumerate(names)]
    return columns, np.array(numbers, np.intp)


def as_typed(single: Sequence[object] | Floats) -> list[object]:
    """Single-precision numbers as the decimals that were typed: 0.1, not 0.10000000149."""
    return [float(str(np.float32(v))) if isinstance(v, float) else v for v in single]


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


def lacks_decimal_mark(raw: RawTable, settings: Source) -> bool:
    """Whether only the columns that were not read can show what 1,234 means."""
    if settings.decimal or all(column.is_read for column in raw.columns):
        return False
    written = ([v.strip() for v in column.values if isinstance(v, str)] for column in raw.columns)
    return any(not evident_mark(texts) and any(map(is_ambiguous, texts)) for texts in written)


def interpret(
    raw: RawTable,
    settings: Source,
    wanted: Collection[str] = (),
    keep: Collection[str] | None = None,
) -> Table:
    """Trim cells, find the missing ones, parse numbers, and drop rows that are wholly empty."""
    request = Request(raw.source, settings, wanted, keep)
    everything = [(heading(column.name), column) for column in raw.columns if heading(column.name)]
    read = [(name, column) for name, column in everything if column.is_read]
    columns = {name: cells for name, cells in _parsed(raw, read, settings) if request.keeps(name)}
    table = Table(
        columns,
        raw.rows,
        np.zeros(len(raw.rows), np.intp),
        ((raw.source, raw.unit),),
        (*raw.remarks, *_on_needless_decimal(raw.source, columns.values(), settings)),
        labels={name: tidy(c.description) for name, c in everything if tidy(c.description)},
        unread=tuple(name for name, _ in everything if name not in columns),
    )
    verbatim = {table.require(name, "verbatim", read=False) for name in settings.verbatim}
    named = {name: column for name, column in read if name in columns}
    words = [w for w in replace(request, keep=None).words if match_label(w, table.header) is None]
    rename_texts = plan_uses_labels(words, (column.value_labels for column in named.values()))
    occupied = np.zeros(len(table), bool)
    for name, column in named.items():
        labels = column.value_labels
        cells = _blanked(
            columns[name], labels, None if name in verbatim else settings.missing_values
        )
        if name not in verbatim:
            cells = replace(cells, value_labels=labelled_numbers(labels))
            if found := labelled_as_missing(cells, labels):
                cells = replace(cells, problem=table.labelled_code(name, *found))
        columns[name] = with_labels(cells, labels, rename_texts=rename_texts)
        occupied |= cells.filled
    return _without_empty_rows(table, occupied)


def _on_needless_decimal(source: str, columns: Iterable[Cells], settings: Source) -> list[str]:
    if not settings.decimal or any(any(compress(c.texts, np.isfinite(c.numbers))) for c in columns):
        return []
    return [f"`decimal` has no effect: the columns read from {source} store no number as text."]


def _without_empty_rows(table: Table, occupied: Bools) -> Table:
    if not occupied.any():
        if table.unread and (len(table) or not table.columns):
            return table  # The plan names the wrong columns, which is said where they are used.
        raise DataError(f"{table.name} has no rows of data.")
    if occupied.all():
        return table
    if table.unread:
        remark = (
            f"{table.name}: skipped {counted((~occupied).sum(), 'row')} with no value in any "
            "column that the plan uses."
        )
        table = replace(table, remarks=(*table.remarks, remark))
    return table.take(np.flatnonzero(occupied))


def _parsed(
    raw: RawTable, named: list[tuple[str, RawColumn]], settings: Source
) -> Iterator[tuple[str, Cells]]:
    values = [_cleaned(column) for _, column in named]
    texts = [[value for value in column if isinstance(value, str)] for column in values]
    marks = [settings.decimal or evident_mark(column) for column in texts]
    shown = set(marks) - {None}
    usual = raw.usual_mark if not shown else shown.pop() if len(shown) == 1 else None
    repeats = Counter(name for name, _ in named)
    for (name, column), cleaned, written, mark in zip(named, values, texts, marks, strict=True):
        cells = _cells(column, cleaned, mark or usual, settings.decimal is not None)
        problem = column.problem
        if repeats[name] > 1:
            problem = f"{raw.source}: {repeats[name]} columns are named {name!r}. Rename them."
        is_text = any(written) and len(written) == len(cleaned)
        storage = column.storage or ("text" if is_text else "plain")
        ranks = np.arange(float(len(cells.numbers))) if column.is_ordered else None
        yield name, replace(cells, problem=problem, storage=storage, ranks=ranks)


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


def _blanked(cells: Cells, labels: ValueLabels, codes: Sequence[str] | None) -> Cells:
    """Blank the usual marks for missing, and `codes`; with None, empty cells only."""
    words = {tidy(code).casefold() for code in codes or ()}
    coded = [number for word in words if (number := as_number(word)) is not None]
    missing = np.isin(cells.numbers, coded) if coded else np.zeros(len(cells.numbers), bool)
    for i in np.flatnonzero(np.isnan(cells.numbers)).tolist():
        text = (cells.texts[i] or "").casefold()
        missing[i] = not text if codes is None else text in words or bool(_MISSING.fullmatch(text))
    if labels and words:
        named = label_of_each(cells, labels)
        missing |= np.array([bool(text) and str(text).casefold() in words for text in named], bool)
    kept = np.where(missing, BLANK, np.arange(len(missing)))
    return replace(cells, codes=recode(kept, cells.codes))
