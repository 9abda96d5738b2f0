"""Labels of arms, visits and levels: always text, and matched across types."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import SupportsInt

from trialgap.core.errors import ConfigError, suggestion

_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_PLAINER = {**str.maketrans("−", "-", "\u200b\u200e\u200f\u2060\ufeff"), **_FULL_WIDTH}
_NUMERAL = re.compile(r"([0-9]+(?:\.[0-9]+)?)")

MISSING_LEVEL = "(missing)"
"""The level of the subjects who have no value in a column."""


def as_label(value: object) -> str:
    """Spell a value as text, so that 1 and 1.0 both read "1"."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip()


def tidy(text: str) -> str:
    """Text without stray or invisible spaces, with one spelling of accents and signs."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_PLAINER)
    return " ".join(text.split())


def loosely(label: str) -> str:
    """What is left of a label without the marks in which two spellings of it tend to differ."""
    return re.sub(r"[ _*]|(?<![0-9.])0+(?=[0-9])|[.,;]$", "", label.casefold())


def as_number(label: str) -> float | None:
    """The finite number that a label spells, if it spells one."""
    try:
        number = float(label)
    except ValueError:
        return None
    return number if math.isfinite(number) and "_" not in label else None


def match_label(wanted: str, labels: Sequence[str]) -> int | None:
    """Position of the one label equal to `wanted` as text, as a number, or but for case."""
    if wanted in labels:
        return labels.index(wanted)
    number = as_number(wanted)
    if number is None:
        folded = tidy(wanted).casefold()
        matches = [i for i, label in enumerate(labels) if tidy(label).casefold() == folded]
    else:
        matches = [i for i, label in enumerate(labels) if as_number(label) == number]
    return matches[0] if len(matches) == 1 else None


def find_label(wanted: str, labels: Sequence[str], *, kind: str, key: str) -> int:
    """Like `match_label`, but refuse with the config key that named the unknown label."""
    position = match_label(wanted, labels)
    if position is None:
        raise ConfigError(f"{key}: there is no {kind} {wanted!r}. {suggestion(wanted, labels)}")
    return position


def natural_key(label: str) -> tuple[bool, list[str | float], str]:
    """Sort key that puts "Week 2" before "Week 12", and -1 before 0.5. Numbers come first."""
    number = None if label[:1].isalpha() else as_number(label)
    if number is not None:
        return False, [number], label
    # Texts and numerals alternate, so two keys never compare one with the other.
    parts: list[str | float] = [*_NUMERAL.split(label.casefold())]
    parts[1::2] = map(float, parts[1::2])
    return True, parts, label


def counted(number: SupportsInt, noun: str) -> str:
    """1 row, 1,200 rows."""
    return f"{int(number):,} {noun}{'s' * (int(number) != 1)}"
