"""Result tables as CSV and Parquet, at full precision."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from trialgap.core.labels import as_number
from trialgap.core.outputs import Row, table_from_rows
from trialgap.core.tidy_parquet import write_table_with_nulls

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_table_files(rows: Sequence[Row], stem: Path) -> None:
    """Write `stem`.csv and `stem`.parquet."""
    table = {name: np.asarray(column) for name, column in table_from_rows(rows).items()}
    write_table_with_nulls(table, stem.with_suffix(".parquet"))
    with stem.with_suffix(".csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(table)
        writer.writerows(zip(*(map(csv_cell, c.tolist()) for c in table.values()), strict=True))


def csv_cell(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS) and as_number(value) is None:
        return f"'{value}"  # the apostrophe stops a spreadsheet from running it as a formula
    return value
