"""Write a table of completed data sets whole, and over nothing but an earlier export."""

import os
import re
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat

from trialgap.core.errors import TrialgapError
from trialgap.core.files import replacing, sha256_of
from trialgap.pipeline.layout import PRIVATE, RESULTS
from trialgap.reporting.table_files import csv_cell

_EXPORTS = RESULTS / PRIVATE / "exports"
"""An empty file for each export, named after its SHA-256."""
_SAS_NAME = 32


def require_exportable(output: Path, root: Path) -> None:
    """`root` is the plan's folder."""
    if output.suffix.lower() not in _WRITERS:
        raise TrialgapError(f"--output must end in .csv, .parquet or .xpt; got {str(output)!r}.")
    if not os.path.lexists(output):
        return
    is_plain = output.is_file() and not output.is_symlink()
    if not (is_plain and (root / _EXPORTS / sha256_of(output)).is_file()):
        raise TrialgapError(
            f"{output} is in the way, and is not an export of this plan as trialgap wrote it. "
            "Move it, or choose another --output."
        )


def write_export(table: pd.DataFrame, output: Path, root: Path) -> None:
    with replacing(output) as temporary:
        temporary.touch()  # so that a folder that cannot be written gives the system's own error
        _WRITERS[output.suffix.lower()](table, temporary)
        require_exportable(output, root)
        (root / _EXPORTS).mkdir(parents=True, exist_ok=True)
        (root / _EXPORTS / sha256_of(temporary)).touch()


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    safe = table.apply(lambda cells: cells.map(csv_cell) if cells.dtype == "category" else cells)
    safe.rename(columns=csv_cell).to_csv(path, index=False, lineterminator="\n")


def _write_parquet(table: pd.DataFrame, path: Path) -> None:
    """Without Arrow's own schema, categories are read back as plain text."""
    pq.write_table(pa.Table.from_pandas(table, preserve_index=False), path, store_schema=False)


def _write_xpt(table: pd.DataFrame, path: Path) -> None:
    """Version 8, because version 5 allows names of only eight letters."""
    columns: dict[str, pd.Series] = {}
    for name, cells in table.items():
        start = re.sub(r"^(?![A-Za-z])", "v", re.sub(r"[^A-Za-z0-9_]", "_", str(name)))
        endings = ("", *(f"_{number}" for number in range(2, len(columns) + 2)))
        options = (start[: _SAS_NAME - len(ending)] + ending for ending in endings)
        free = next(one for one in options if one.lower() not in map(str.lower, columns))
        columns[free] = cells.astype(object if cells.dtype == "category" else float)
    try:
        pyreadstat.write_xport(
            pd.DataFrame(columns),
            path,
            column_labels=list(table),
            table_name="COMPLETE",
            file_format_version=8,
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise TrialgapError(f"cannot write an xpt file: {error}. Use .csv or .parquet.") from None


_WRITERS = {".csv": _write_csv, ".parquet": _write_parquet, ".xpt": _write_xpt}
