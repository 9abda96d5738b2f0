"""SAS, Stata and SPSS files."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import pyreadstat

from trialgap.core.errors import DataError
from trialgap.ingest.readers.decoding import WESTERN, Decoder
from trialgap.ingest.readers.raw import (
    Encoder,
    RawColumn,
    RawTable,
    as_typed,
    heading,
    unread,
    unreadable,
)
from trialgap.ingest.readers.request import Request

_XPORT_RECORD_BYTES = 80
_XPORT_MEMBER = b"HEADER RECORD*******MEMB"
_UNICODE_STATA = (b"<release>118", b"<release>119", b"<release>12")
# It gives each byte a character of its own, so the text can be decoded afterwards.
_BYTES = "iso-8859-1"

Read = Callable[..., tuple[dict[str, list[Any]], Any]]


def read_statistical(file: BinaryIO, request: Request, kind: str) -> RawTable:
    """`kind` is sas7bdat, xport, dta or sav."""
    source, start = request.source, file.read(64)
    if kind == "xport":
        _require_one_whole_member(file, source)

    def read(**options: object) -> Any:
        file.seek(0)
        return getattr(pyreadstat, f"read_{kind}")(file, output_format="dict", **options)

    knows_encoding = kind in ("sas7bdat", "sav") or any(mark in start for mark in _UNICODE_STATA)
    try:
        if knows_encoding and not request.settings.encoding:
            with suppress(UnicodeDecodeError, pyreadstat.ReadstatError):
                return _table(read, request, request.keeps)
        # A name that is not plain English can be matched only once it is decoded.
        undecoded = _table(
            partial(read, encoding=_BYTES),
            request,
            lambda name: not name.isascii() or request.keeps(name),
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError) as why:
        raise DataError(
            f"{source} cannot be read as a {kind} file ({why}). Export it again."
        ) from None
    # Before Unicode, Stata wrote the computer's code page, and is taken to mean the western one.
    return _decoded(undecoded, Decoder(request, usual=WESTERN if kind == "dta" else None))


def _table(read: Read, request: Request, keeps: Callable[[str], bool]) -> RawTable:
    about = read(metadataonly=True)[1]
    names = [name for name in about.column_names if name]
    kept = [name for name in names if keeps(heading(name))]
    parsed = _columns(read, kept, request.source) if kept else {}
    columns = [
        replace(
            parsed.get(name) or unread(name), description=about.column_names_to_labels[name] or ""
        )
        for name in names
    ]
    length = max((len(column.codes) for column in parsed.values()), default=0)
    return RawTable(request.source, columns, np.arange(length) + 1)


def _columns(read: Read, names: list[str], source: str) -> dict[str, RawColumn]:
    """One impossible date stops the library, so the columns are halved until it stands alone."""
    try:
        data, about = read(usecols=names)
    except OverflowError as error:
        if half := len(names) // 2:
            return _columns(read, names[:half], source) | _columns(read, names[half:], source)
        length = len(read(usecols=names, disable_datetime_conversion=True)[0][names[0]])
        return {names[0]: unreadable(names[0], length, source, error)}
    columns = {}
    for name in list(data):
        column, kind = (
            Encoder().add(data.pop(name)).column(name),
            about.readstat_variable_types[name],
        )
        # Stata also labels its missing values .a to .z, which come as letters.
        labels = about.variable_value_labels.get(name, {}).items()
        columns[name] = replace(
            column,
            values=as_typed(column.values) if kind == "float" else column.values,
            value_labels={
                c: text for c, text in labels if isinstance(c, str) == (kind == "string")
            },
        )
    return columns


def _decoded(table: RawTable, decoder: Decoder) -> RawTable:
    decoder.learn(
        value.encode(_BYTES)
        for column in table.columns
        for value in (column.name, *column.values, *column.value_labels.values())
        if isinstance(value, str) and not value.isascii()
    )

    def decoded(value: Any) -> Any:
        is_done = not isinstance(value, str) or value.isascii()
        return value if is_done else decoder.text(value.encode(_BYTES))

    columns = [
        replace(
            column,
            name=decoded(column.name),
            values=list(map(decoded, column.values)),
            value_labels={decoded(c): decoded(text) for c, text in column.value_labels.items()},
            description=decoded(column.description),
        )
        for column in table.columns
    ]
    return replace(table, columns=columns, remarks=decoder.remarks)


def _require_one_whole_member(file: BinaryIO, source: str) -> None:
    """ReadStat takes a second data set for rows of the first, and a cut file for a short one."""
    file.seek(0)
    pieces = iter(partial(file.read, _XPORT_RECORD_BYTES * 2**14), b"")
    if sum(piece.count(_XPORT_MEMBER) for piece in pieces) > 1:
        raise DataError(f"{source} holds several data sets. Export each to a file of its own.")
    if file.tell() % _XPORT_RECORD_BYTES:
        raise DataError(f"{source} is cut short or damaged. Copy it again, in binary mode.")
