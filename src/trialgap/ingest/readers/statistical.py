"""SAS, Stata and SPSS files."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyreadstat

from trialgap.config.trial_settings import Source
from trialgap.core.errors import DataError
from trialgap.ingest.readers.raw import Encoder, RawTable, as_typed

_FALLBACK_ENCODING = "cp1252"
_XPORT_RECORD_BYTES = 80


def read_statistical(path: Path, source: str, settings: Source, kind: str) -> RawTable:
    """`kind` is sas7bdat, xport, dta or sav."""
    if kind == "xport":
        _require_one_whole_member(path, source)
    read = getattr(pyreadstat, f"read_{kind}")
    remarks: tuple[str, ...] = ()
    try:
        try:
            data, about = read(path, output_format="dict", encoding=_iconv(settings.encoding))
        except UnicodeDecodeError:
            # Transport files do not record their encoding.
            data, about = read(path, output_format="dict", encoding=_FALLBACK_ENCODING)
            remarks = (
                f"{source} is not UTF-8 and was read as {_FALLBACK_ENCODING}. If its labels look "
                "wrong, set `encoding`.",
            )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as why:
        raise DataError(
            f"{source} cannot be read as a {kind} file ({why}). Export it again or, if its text "
            "is at fault, set `encoding`."
        ) from None
    columns = []
    for name, cells in data.items():
        column = Encoder().add(cells).column(name)
        if about.readstat_variable_types[name] == "float":
            column = replace(column, values=as_typed(column.values))
        labels = about.variable_value_labels.get(name, {}).items()
        numbered = {float(code): text for code, text in labels if not isinstance(code, str)}
        columns.append(replace(column, value_labels=numbered))
    return RawTable(
        source, columns, np.arange(len(columns[0].codes) if columns else 0) + 1, remarks=remarks
    )


def _require_one_whole_member(path: Path, source: str) -> None:
    """ReadStat takes a second data set for rows of the first, and a cut file for a short one."""
    data = path.read_bytes()
    if data.count(b"HEADER RECORD*******MEMB") > 1:
        raise DataError(f"{source} holds several data sets. Export each to a file of its own.")
    if len(data) % _XPORT_RECORD_BYTES:
        raise DataError(f"{source} is cut short or damaged. Copy it again, in binary mode.")


def _iconv(encoding: str | None) -> str | None:
    """Python's name for an encoding, as the iconv library spells it."""
    return encoding and encoding.replace("iso8859", "iso-8859").replace("euc_", "euc-")
