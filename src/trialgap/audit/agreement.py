"""When two numbers count as the same, and a tally of those compared."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from trialgap.core.arrays import Bools

RELATIVE = 1e-6
ABSOLUTE = 1e-10


@dataclass
class Tally:
    identical: int = 0
    close: int = 0
    different: int = 0
    largest: float = 0.0
    """The largest absolute difference among the numbers that are only close."""

    def compare(self, first: ArrayLike, second: ArrayLike, scale: float = 0.0) -> Bools:
        """Count pairs of numbers, and mark those beyond the tolerance.

        The relative tolerance applies to the larger of a pair, or to `scale` if that is larger.
        """
        a, b = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
        identical = (a == b) | (np.isnan(a) & np.isnan(b))
        with np.errstate(invalid="ignore", over="ignore"):
            gap = np.abs(a - b)
        floor = max(ABSOLUTE, RELATIVE * scale)
        allowed = np.maximum(RELATIVE * np.maximum(np.abs(a), np.abs(b)), floor)
        close = ~identical & np.isfinite(gap) & (gap <= allowed)
        different: Bools = ~identical & ~close
        self.identical += int(identical.sum())
        self.close += int(close.sum())
        self.different += int(different.sum())
        self.largest = max(self.largest, float(np.max(gap, where=close, initial=0.0)))
        return different

    def __str__(self) -> str:
        total = self.identical + self.close + self.different
        if total == self.identical:
            return f"{total:,} numbers, all bit-identical"
        text = f"{total:,} numbers, {self.identical:,} bit-identical"
        if self.close:
            text += (
                f", {self.close:,} within a tolerance of {RELATIVE:g} relative or {ABSOLUTE:g} "
                f"absolute (largest difference {self.largest:.1e})"
            )
        return f"{text}, {self.different:,} different" if self.different else text
