"""The array types that the numerical code passes around, and how it splits large ones."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


def row_blocks(count: int, cells_per_row: int, cells: int = 2_000_000) -> list[slice]:
    """Runs of rows that hold about `cells` numbers each."""
    size = max(1, cells // max(1, cells_per_row))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
