"""CDISC Dataset-JSON, versions 1.0 and 1.1, as one document or as a line for each row."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, BinaryIO

import ijson

from trialgap.core.errors import DataError
from trialgap.ingest.readers.decoding import decode
from trialgap.ingest.readers.raw import RawTable, collect_rows
from trialgap.ingest.readers.request import Request

_VERSION_1_0 = r"(clinical|reference)Data\.itemGroupData\..+"
_COLUMNS = re.compile(rf"columns|{_VERSION_1_0}\.items")
_ROWS = re.compile(rf"rows|{_VERSION_1_0}\.itemData")
_RECORDS = re.compile(rf"({_VERSION_1_0}\.)?records")
# A `decimal` is written as text too, to keep its digits.
_NUMBERS = {"integer", "decimal", "float", "double"}


@dataclass
class _Layout:
    """Where the arrays are, as ijson's paths. Rows on lines of their own have none."""

    columns: str | None = None
    rows: str | None = None
    records: int | None = None


def read_dataset_json(file: BinaryIO, request: Request) -> RawTable:
    source, data = request.source, file.read()
    remarks: tuple[str, ...] = ()
    if not data.isascii() or b"\0" in data:
        text, remarks = decode(data, request)
        data = text.encode()
    try:
        layout = _layout(data)
        described = next(_items(data, layout.columns)) if layout.columns else []
        if not described or not all(isinstance(c, dict) and "name" in c for c in described):
            raise DataError(
                f"{source} is JSON but not CDISC Dataset-JSON, which describes its `columns`. "
                "Save it as Dataset-JSON or CSV."
            )
        names = [column["name"] for column in described]
        rows = (
            _items(data, f"{layout.rows}.item")
            if layout.rows
            else islice(_items(data, ""), 1, None)
        )
        columns, numbers = collect_rows(names, _checked(rows, len(names), source), request)
    except ijson.JSONError as error:
        why = str(error).partition("\n")[0].partition("\\n")[0].removeprefix("b'").rstrip(".")
        raise DataError(
            f"{source} is not whole, valid JSON ({why}). Export it again, with null for a "
            "missing value."
        ) from None
    if layout.records not in (None, len(numbers)):
        raise DataError(
            f"{source} has {len(numbers):,} rows, but its `records` says {layout.records:,}. "
            "Export it again."
        )
    columns = [
        replace(
            column,
            description=str(about.get("label") or ""),
            storage="plain"
            if str(about.get("dataType", about.get("type"))) in _NUMBERS
            else "text",
        )
        for column, about in zip(columns, described, strict=True)
    ]
    return RawTable(source, columns, numbers, remarks=remarks)


def _items(data: bytes, path: str) -> Iterator[Any]:
    items: Iterator[Any] = ijson.items(data, path, multiple_values=True, use_float=True)
    return items


def _layout(data: bytes) -> _Layout:
    layout = _Layout()
    for path, event, value in ijson.parse(data, multiple_values=True):
        if event == "start_array" and _COLUMNS.fullmatch(path):
            layout.columns = path
        elif event == "start_array" and _ROWS.fullmatch(path):
            layout.rows = path
        elif event == "number" and _RECORDS.fullmatch(path):
            layout.records = int(value)
        is_known = layout.columns and layout.rows and layout.records is not None
        if is_known or (not path and event in ("end_map", "start_array")):
            break
    return layout


def _checked(rows: Iterator[Any], width: int, source: str) -> Iterator[tuple[int, list[Any]]]:
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != width:
            raise DataError(
                f"{source}, row {number}: this is not a list of {width} values, one for each of "
                "the `columns`. Export it again."
            )
        yield number, row
