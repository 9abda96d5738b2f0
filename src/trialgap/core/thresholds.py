"""Whether a threshold for success is on the scale of the scores that are held against it."""

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.errors import ConfigError

_RARE = 0.05


def check_threshold(threshold: float, scale: str, scores: Floats, key: str) -> str | None:
    """Refuse a threshold that no score could reach; return a warning about a doubtful one.

    `scores` are the observed ones on the threshold's `scale`, with NaN for the missing. A
    `relative_change` is a fraction and a `percent_change` is in percent; other scales are alike.
    """
    seen = scores[~np.isnan(scores)]
    if not seen.size:
        return None
    start = f"{key}: the threshold {threshold:g}"
    as_fraction = (
        f"{start} is a relative change of {100 * threshold:+,g}%. On this scale it is a fraction: "
        f"for {threshold:+g}%, write {threshold / 100:g}."
    )
    if scale == "relative_change" and threshold < min(-1, seen.min()):
        raise ConfigError(as_fraction)
    if scale == "relative_change" and abs(threshold) > 1:
        beyond = np.sign(threshold) * (seen - threshold) >= 0
        if beyond.mean() < _RARE:
            return as_fraction
    if scale == "percent_change" and 0 < abs(threshold) < 1 < np.median(np.abs(seen)):
        return (
            f"{start} is a change of {threshold:+g}%. On this scale it is in percent: for "
            f"{100 * threshold:+g}%, write {100 * threshold:g}."
        )
    if not seen.min() <= threshold <= seen.max():
        side = "below" if threshold < seen.min() else "above"
        return f"{start} is {side} every observed outcome. Is it on the right scale?"
    return None
