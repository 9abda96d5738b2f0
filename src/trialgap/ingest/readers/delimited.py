"""CSV and its relatives."""

import csv
import io
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import islice
from typing import BinaryIO

from trialgap.core.errors import DataError
from trialgap.ingest.readers.decoding import decode
from trialgap.ingest.readers.header import ROWS_SEARCHED, find_header
from trialgap.ingest.readers.raw import RawTable, collect_rows
from trialgap.ingest.readers.request import Request

_DELIMITERS = ",;\t|"
_ERASED = 8
"""So many zero bytes together mean a binary or damaged file. Fewer are a database's padding."""
_LONGEST_CELL = 2**31 - 1


def read_delimited(file: BinaryIO, request: Request) -> RawTable:
    source, wanted = request.source, request.wanted
    csv.field_size_limit(_LONGEST_CELL)  # By default, one long note would stop the reading.
    text, remarks = decode(file.read(), request)
    text = text.rstrip("\x1a\0")  # End-of-file padding from old Windows programs.
    if "\0" * _ERASED in text or 100 * text.count("\0") > len(text):
        raise DataError(
            f"{source} is not a table in a known format. Save it as CSV, xlsx, Parquet, xpt, "
            "sas7bdat, dta, sav, rds or Dataset-JSON."
        )
    lines = io.StringIO(text.replace("\0", " "), newline="").readlines()
    headers = {delimiter: _header(lines, delimiter, wanted) for delimiter in _DELIMITERS}
    delimiter = max(headers, key=lambda mark: (*headers[mark][:2], -headers[mark][2]))
    _, names_found, skipped = headers[delimiter]
    if names_found < 2:
        raise DataError(
            f"{source} has no row of column names divided by commas, semicolons, tabs or bars."
        )
    records = _records(lines, skipped, delimiter, source)
    _, names = next(records)
    columns, numbers = collect_rows(names, _body(records, names, source, delimiter), request)
    columns = [replace(column, storage="plain") for column in columns]
    # Semicolons are usual where 1.234 means a thousand and more.
    usual_mark = None if delimiter == ";" else "."
    return RawTable(source, columns, numbers, "line", usual_mark, remarks)


def _header(lines: list[str], delimiter: str, wanted: Collection[str]) -> tuple[int, int, int]:
    """As `find_header`, with the position counted in lines."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, starts = [], [0]
    try:
        for row in islice(reader, ROWS_SEARCHED):
            rows.append(row)
            starts.append(reader.line_num)
    except csv.Error:
        pass  # The wrong delimiter, or a fault that reading the body reports with its line.
    hits, width, position = find_header(rows, wanted)
    return hits, width, starts[position]


def _records(
    lines: list[str], skipped: int, delimiter: str, source: str
) -> Iterator[tuple[int, list[str]]]:
    """Each record with the number of its first line."""
    reader = csv.reader(lines[skipped:], delimiter=delimiter, skipinitialspace=True)
    start = skipped
    try:
        for row in reader:
            end = skipped + reader.line_num
            if end > start + 1:
                _require_closed_quotes(lines[start:end], row, delimiter)
            yield start + 1, row
            start = end
    except csv.Error:
        raise DataError(
            f"{source}, line {start + 1}: a quotation mark opens a cell and swallows the lines "
            "below. Close or remove it."
        ) from None


def _require_closed_quotes(lines: list[str], row: list[str], delimiter: str) -> None:
    """A cell may span lines, but not lines that are themselves rows of the table."""
    inner = [line for cell in row if "\n" in cell or "\r" in cell for line in cell.splitlines()[1:]]
    whole_rows = all(line.count(delimiter) >= len(row) - 1 for line in lines if line.strip())
    if "".join(lines).count('"') % 2 or (inner and whole_rows):
        raise csv.Error


def _body(
    records: Iterator[tuple[int, list[str]]], names: list[str], source: str, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    """The rows of data, all as wide as the header."""
    width = len(names)
    named = max(i for i, name in enumerate(names) if name.strip()) + 1
    for number, row in records:
        if not any(map(str.strip, row)):
            continue
        if len(row) != width:
            if len(row) < named or "".join(row[width:]).strip():
                remedy = (
                    f"Put quotation marks around any cell that holds {delimiter!r}."
                    if len(row) > width
                    else "Complete the row, or delete it if it is a note."
                )
                raise DataError(
                    f"{source}, line {number}: the header has {named} cells but this row has "
                    f"{len(row)}. {remedy}"
                )
            row = (row + [""] * width)[:width]
        if row != names:  # Joined exports repeat the header.
            yield number, row
