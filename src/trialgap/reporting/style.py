"""The look of every figure: legible, and safe for colour-blind readers."""

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import Locator, LogLocator, MaxNLocator

from trialgap.core.trial import Trial
from trialgap.core.wording import CONTRAST, arm_name, contrast_name

WIDTH, PHONE_WIDTH = 7.2, 3.9
"""In inches."""
TEXT_SIZE, TITLE_SIZE = 9.5, 10.0
FONTS = ("DejaVu Sans", "Arial", "Helvetica")
GREY = "#595959"
# Okabe and Ito's palette; marker and line style repeat what colour says.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
_LINES = ("-", "--", "-.", ":")


class Series(NamedTuple):
    """Lines and markers have Matplotlib's codes, and "" for none."""

    colour: str
    line: str = "-"
    marker: str = ""


def series_style(index: int, *, line: bool = True, marker: bool = True) -> Series:
    """Of the index-th arm or series."""
    return Series(
        COLOURS[index % len(COLOURS)],
        _LINES[index % len(_LINES)] if line else "",
        _MARKERS[index % len(_MARKERS)] if marker else "",
    )


def shortened(label: str, most: int = 28) -> str:
    """A user's label cut in the middle, so that it cannot squeeze a plot away."""
    half = (most - 1) // 2
    return label if len(label) <= most else f"{label[:half]}…{label[-half:]}"


def arm_title(arm: str, arms: Sequence[str], most: int) -> str:
    """An arm's name in about `most` letters, and never the same as that of another of `arms`."""
    title = shortened(arm_name(arm), most)
    alike = [other for other in arms if shortened(arm_name(other), most) == title]
    if len(alike) < 2:
        return title
    # The cut hid what differs, often a dose: start at the first word that is not common to all.
    words = [other.split(" ") for other in alike]
    common = sum(1 for _ in takewhile(lambda same: len({*same}) == 1, zip(*words, strict=False)))
    rests = [shortened("… " * bool(common) + " ".join(own[common:]), most) for own in words]
    position = alike.index(arm)
    return rests[position] if len({*rests}) == len(rests) else f"{title} ({position + 1})"


def contrast_title(arm: str, versus: str, arms: Sequence[str], measure: str = "") -> str:
    arm = shortened(arm, 40) if versus == CONTRAST else arm
    return contrast_name(arm, versus, measure, lambda label: arm_title(label, arms, 20))


def ratio_ticks(low: float, high: float) -> Locator:
    if high / low < 6:
        return MaxNLocator(6, steps=[1, 2, 5, 10])
    return LogLocator(subs=(1.0, 2.0, 5.0) if high / low < 100 else (1.0,), numticks=7)


def multiple_ticks(start: float, end: float) -> list[tuple[float, str]]:
    """For an axis of logs: labelled with the numbers whose logs they are."""
    low, high = np.exp(np.clip([start, end], -300, 300))
    multiples = [one for one in ratio_ticks(low, high).tick_values(low, high) if low <= one <= high]
    return [(float(np.log(one)), f"{one:g}") for one in multiples]


def arm_titles(trial: Trial, most: int) -> list[str]:
    """What people read for each of `trial.arms`."""
    labels = [trial.arm_called(arm) for arm in trial.arms]
    return [arm_title(label, labels, most) for label in labels]
