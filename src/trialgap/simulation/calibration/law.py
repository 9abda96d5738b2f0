"""What calibration needs of a law of trials."""

from typing import NamedTuple, Protocol

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.trial import Trial


class Change(NamedTuple):
    """One arm takes the fitted means (or log odds) of another, plus a shift at every visit."""

    arm: int
    like: int
    shift: float

    def applied(self, by_arm: Floats) -> Floats:
        changed = by_arm.copy()
        changed[self.arm] = by_arm[self.like] + self.shift
        return changed


FITTED = Change(0, 0, 0.0)


class Law(Protocol):
    def draw(self, change: Change, rng: np.random.Generator) -> Trial:
        """One trial, as its analyst would see it."""

    def truths(self, change: Change, estimand: str, visit: int) -> Floats:
        """(batches, arms): independent estimates of each arm's true value, or one exact row."""
