"""The errors that users are meant to see."""

from collections.abc import Iterable
from difflib import get_close_matches


class TrialgapError(Exception):
    """A refusal whose message says what is wrong and what to do. Shown without a traceback."""


class ConfigError(TrialgapError):
    """The plan is malformed, or asks for something that the data cannot give."""


class DataError(TrialgapError):
    """A data file cannot be read, or contradicts the plan."""


class FitError(TrialgapError):
    """A model cannot be identified or did not converge."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items and count the rest."""
    quoted = [repr(str(item)) for item in items]
    shown = ", ".join(quoted[:most])
    return f"{shown} and {len(quoted) - most} more" if len(quoted) > most else shown


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(name.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from {listing(by_folded.values(), most=25)}."
