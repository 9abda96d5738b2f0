"""pandas data frames."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trialgap.core.errors import DataError
from trialgap.ingest.readers.raw import Encoder, RawColumn, RawTable, as_typed, plain
from trialgap.ingest.table import recode


def read_frame(frame: pd.DataFrame) -> RawTable:
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"expected a pandas DataFrame, not a {type(frame).__name__}.")
    indices = [
        (name, pd.Series(frame.index.get_level_values(level)))
        for level, name in enumerate(frame.index.names)
        if name is not None and name not in frame.columns
    ]
    columns = [_column(name, series) for name, series in [*indices, *frame.items()]]
    return RawTable("the data frame", columns, np.arange(len(frame)) + 1)


def _column(name: object, series: pd.Series) -> RawColumn:
    if isinstance(series.dtype, pd.CategoricalDtype):
        categories = _column(name, pd.Series(series.cat.categories))
        codes = recode(categories.codes, np.asarray(series.cat.codes, np.intp))
        return replace(
            categories, codes=codes, storage="categories", is_ordered=bool(series.cat.ordered)
        )
    if series.dtype.kind in "OV" and not isinstance(series.dtype, pd.StringDtype):
        # Its cells may be unhashable, or mix True with 1.
        cells = zip(series.tolist(), series.isna().tolist(), strict=True)
        return Encoder().add("" if blank else plain(cell) for cell, blank in cells).column(name)
    if isinstance(series.dtype, pd.StringDtype):
        codes, texts = series.array.factorize()
        return RawColumn(name, codes, np.asarray(texts, object).tolist())
    if series.dtype in (np.float64, np.int64):
        codes, numbers = pd.factorize(series.to_numpy(float))
        if not (np.abs(numbers) >= 2**53).any():  # A long ID would lose digits as a float.
            return RawColumn(name, codes, numbers)
    codes, distinct = series.factorize()
    values = distinct.tolist()
    is_single = str(series.dtype).lower() in ("float32", "float[pyarrow]")
    return RawColumn(name, codes, as_typed(values) if is_single else values)
