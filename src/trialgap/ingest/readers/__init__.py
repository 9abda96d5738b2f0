"""Read a file as a `Table`. Its first bytes tell its format, and only that library is loaded."""

import io
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import BinaryIO

from trialgap.config.trial_settings import Source
from trialgap.core.errors import ConfigError, DataError
from trialgap.ingest.readers.delimited import read_delimited
from trialgap.ingest.readers.packed import PACKED, is_workbook, require_size, unpack
from trialgap.ingest.readers.raw import RawTable, interpret, lacks_decimal_mark
from trialgap.ingest.readers.request import Request
from trialgap.ingest.table import Table

_SIGNATURES = {
    b"PAR1": "parquet",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"<stata_dta>": "dta",
    **{bytes([version, order, 1]): "dta" for version in range(104, 116) for order in (1, 2)},
    b"$FL2": "sav",
    b"$FL3": "sav",
    **{
        b"RD%c%d" % (form, version) + end: "r"
        for form in b"XAB"
        for version in (2, 3)
        for end in (b"\n", b"\r\n")
    },
    **dict.fromkeys([b"X\n\0\0\0", b"B\n\2\0", b"B\n\3\0", b"A\n2\n", b"A\n3\n"], "r"),
    b"\x1f\x8b": "gzip",
    **{b"BZh%d1AY&SY" % level: "bzip2" for level in range(1, 10)},
    b"\xfd7zXZ\0": "xz",
}
# After any byte-order mark, and in UTF-16 too once its zero bytes are gone.
_JSON = re.compile(rb'[\xef\xbb\xbf\xfe\xff\s]*(\[\s*)?\{\s*"')
_MOST_WRAPPINGS = 3


def read_table(
    settings: Source,
    folder: Path,
    wanted: Collection[str] = (),
    keep: Collection[str] | None = None,
) -> Table:
    """`wanted` holds names and labels from the plan, which point to the header and encoding.

    With `keep`, only those columns need be parsed. Names that the file lacks are passed over.
    """
    if settings.path is None:
        raise ConfigError("the trial needs `path`, its data file.")
    path = folder / settings.path
    request = Request(settings.path, settings, [*wanted, *settings.where], keep)
    try:
        raw = _read(path, request)
        if lacks_decimal_mark(raw, settings):
            raw = _read(path, replace(request, keep=None))
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror or error}.{_hint(path)}") from None
    return interpret(raw, settings, wanted, keep)


def _hint(file: Path) -> str:
    with suppress(OSError):
        if file.exists():
            return " Name the data file in it." if file.is_dir() else ""
        neighbours = sorted(other.name for other in file.parent.iterdir())
        if nearest := get_close_matches(file.name, neighbours, n=1, cutoff=0.8):
            return f" Did you mean {nearest[0]!r}?"
    return " In a plan, `path` is relative to the plan's folder."


def _read(path: Path, request: Request) -> RawTable:
    file: BinaryIO
    with path.open("rb") as file:
        for _ in range(_MOST_WRAPPINGS + 1):
            require_size(file.seek(0, io.SEEK_END), request.source)
            kind = _format_of(file)
            file.seek(0)
            if kind not in PACKED:
                raw = _parse(file, kind, request)
                if request.settings.encoding and kind in ("parquet", "workbook"):
                    remark = f"`encoding` has no effect: {request.source} records its own."
                    return replace(raw, remarks=(*raw.remarks, remark))
                return raw
            file, request = unpack(file, kind, request)
    raise DataError(f"{request.source} is an archive of archives. Unpack it first.")


def _format_of(file: BinaryIO) -> str:
    file.seek(0)
    start = file.read(256)
    kind = next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), "text")
    if kind == "zip" and is_workbook(file):
        return "workbook"
    return "json" if kind == "text" and _JSON.match(start.replace(b"\0", b"")) else kind


def _parse(file: BinaryIO, kind: str, request: Request) -> RawTable:
    if request.settings.sheet and kind not in ("workbook", "r"):
        raise ConfigError(f"`sheet` is for files of several tables, and {request.source} has one.")
    match kind:
        case "text":
            return read_delimited(file, request)
        case "json":
            from trialgap.ingest.readers.dataset_json import read_dataset_json

            return read_dataset_json(file, request)
        case "parquet":
            from trialgap.ingest.readers.parquet_file import read_parquet

            return read_parquet(file, request)
        case "r":
            from trialgap.ingest.readers.r_data import read_r

            return read_r(file, request)
        case "workbook":
            from trialgap.ingest.readers.workbook import read_workbook

            return read_workbook(file, request)
    from trialgap.ingest.readers.statistical import read_statistical

    return read_statistical(file, request, kind)
