"""How a simulated trial's subjects are followed, where its outcome is a count or a time."""

from typing import Annotated, Literal

from pydantic import Field

from trialgap.config.base import Label, Settings


class SimulatedFollowUp(Settings):
    """The trial's `outcome` variable is then each subject's own constant rate of events."""

    kind: Literal["count", "time_to_event"]
    """Whether all events are counted, or the first is timed."""
    planned: Annotated[float, Field(gt=0)] = 1.0
    """How long every subject is to be followed."""
    dropout: Label | None = None
    """The variable that is each subject's time of dropout. By default, nobody drops out."""
