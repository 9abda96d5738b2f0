"""How to read a count of events or a time to event."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from trialgap.config.base import Filter, Label, Settings

Duration = Annotated[float, Field(gt=0)]


def _positive_if_number(value: object) -> object:
    if isinstance(value, bool) or (isinstance(value, int | float) and value <= 0):
        raise ValueError(f"give a positive time or a column's name, not {value!r}.")
    return value


class FollowUpSettings(Settings):
    planned: Annotated[float | str | None, BeforeValidator(_positive_if_number)] = None
    """How long each subject was to be followed: a number, or a column. Less is missing."""
    administrative: Filter = Field(default_factory=dict)
    """`{COLUMN: values}` that mark follow-up which the study ended, and which is no dropout."""
    per: Duration = 1.0
    """Rates are per this much time: 365.25 turns days into years."""

    def columns(self) -> list[tuple[str, str]]:
        """Each column that holds a part of the outcome, after its key."""
        named = {key: getattr(self, key, None) for key in ("exposure", "event", "censored")}
        return [(key, name) for key, name in named.items() if name]


class CountSettings(FollowUpSettings):
    exposure: Label
    """The column of times in which the events were counted."""
    time_unit: Label | None = None
    """The exposure's unit, such as days, so that a rate reads "per 365.25 days"."""


class TimeToEventSettings(FollowUpSettings):
    event: Label | None = None
    """The column that is 1 where the time is an event's, and 0 where it is censored."""
    censored: Label | None = None
    """In place of `event`, as ADaM's CNSR: 0 for an event, and 1 or more where censored."""
    horizon: Duration | None = None
    """Follow-up is cut here, and censoring before it is missing. By default, the longest time."""

    @model_validator(mode="after")
    def _has_one_indicator(self) -> Self:
        if (self.event is None) == (self.censored is None):
            raise ValueError("name the column of `event` or of `censored`, and not both.")
        return self
