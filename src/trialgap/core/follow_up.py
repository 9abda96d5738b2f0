"""An outcome that is gathered over time: a count of events, or the time to the first."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from trialgap.core.arrays import Bools, Floats

FollowUpKind = Literal["count", "time_to_event"]


@dataclass(frozen=True)
class FollowUp:
    kind: FollowUpKind
    time: Floats
    """How long each subject was followed: their exposure, or their time to event or censoring."""
    count: Floats
    """Their events in that time. For a time to event, 1 or 0."""
    planned: Floats
    """How long each was to be followed."""
    administrative: Bools
    """Where the study ended the follow-up, so that none is missing."""
    has_plan: bool = True
    """Whether the plan gives `planned`. If not, the data's own times stand in."""
    per: float = 1.0
    """Rates are per this much time."""
    exposure_unit: str = ""
    """Of a count. A time to event is in the trial's own `unit`."""

    @property
    def cut_short(self) -> Bools:
        """The subjects who left before the planned end, with their outcome still open."""
        short = self.time < self.planned
        return short if self.kind == "count" else short & (self.count == 0)

    @property
    def lost(self) -> Bools:
        """The subjects whose outcome is partly missing."""
        return self.cut_short & ~self.administrative

    @property
    def completed_time(self) -> Floats:
        """Each subject's time, had none been lost and no event ended what they lack."""
        return np.where(self.lost, self.planned, self.time)

    @property
    def outcome(self) -> Floats:
        """As `Trial.outcome`: one visit, which is missing where follow-up was lost."""
        known = self.count if self.kind == "count" else self.time
        return np.where(self.lost, np.nan, known)[:, None]
