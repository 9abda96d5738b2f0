"""Read a file as a `Table`. Its first bytes tell its format, and only that library is loaded."""

import gzip
import zlib
from collections.abc import Collection
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path

from trialgap.config.trial_settings import Source
from trialgap.core.errors import ConfigError, DataError
from trialgap.core.limits import MAX_FILE_BYTES
from trialgap.ingest.readers.delimited import read_delimited
from trialgap.ingest.readers.raw import RawTable, interpret
from trialgap.ingest.table import Table

_SIGNATURES = {
    b"PAR1": "parquet",
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"<stata_dta>": "dta",
    **{bytes([version, order, 1]): "dta" for version in range(104, 116) for order in (1, 2)},
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"\x1f\x8b": "gzip",
}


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
    try:
        raw = _read(folder / settings.path, settings.path, settings, [*wanted, *settings.where])
    except OSError as error:
        file = folder / settings.path
        raise DataError(f"cannot read {file}: {error.strerror or error}.{_hint(file)}") from None
    return interpret(raw, settings)


def _hint(file: Path) -> str:
    with suppress(OSError):
        if file.exists():
            return " Name the data file in it." if file.is_dir() else ""
        neighbours = sorted(other.name for other in file.parent.iterdir())
        if nearest := get_close_matches(file.name, neighbours, n=1, cutoff=0.8):
            return f" Did you mean {nearest[0]!r}?"
    return " In a plan, `path` is relative to the plan's folder."


def _read(path: Path, source: str, settings: Source, wanted: Collection[str]) -> RawTable:
    _require_size(path.stat().st_size, source)
    with path.open("rb") as file:
        start = file.read(32)
    kind = next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), "text")
    if settings.sheet and kind != "workbook":
        raise ConfigError(f"`sheet` is for workbooks, and {source} is not one.")
    match kind:
        case "text":
            return read_delimited(path.read_bytes(), source, settings, wanted)
        case "gzip":
            return read_delimited(_unpack(path, source), source, settings, wanted)
        case "parquet":
            from trialgap.ingest.readers.parquet_file import read_parquet

            return read_parquet(path, source)
        case "workbook":
            from trialgap.ingest.readers.workbook import read_workbook

            return read_workbook(path, source, settings, wanted)
    from trialgap.ingest.readers.statistical import read_statistical

    return read_statistical(path, source, settings, kind)


def _unpack(path: Path, source: str) -> bytes:
    data = bytearray()
    try:
        with gzip.open(path) as file:
            while piece := file.read(2**24):
                data += piece
                _require_size(len(data), source)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise DataError(f"{source} is a damaged gzip file. Copy it again.") from None
    return bytes(data)


def _require_size(size: int, source: str) -> None:
    if not size:
        raise DataError(f"{source} is empty.")
    if size > MAX_FILE_BYTES:
        raise DataError(
            f"{source} is larger than the limit of {MAX_FILE_BYTES / 1024**3:g} GiB. "
            "Export only the rows and columns that the analyses need."
        )
