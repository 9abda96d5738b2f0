"""Labelled codes that lie among a column's scores, and are no scores."""

import re
from collections.abc import Collection

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.labels import as_label

# 9, 88, 97, 999, -99, 999.9 and their like.
_CUSTOMARY = re.compile(r"-?(9+[6-8]?|8+|77+|66+6)(\.9+)?")
_MANY_SCORES = 5


def stray_code(values: Floats, labelled: Collection[float]) -> float | None:
    """A labelled value off the scale of the others, such as 999 for "perdu de vue"."""
    used = {code for code in labelled if code in values}
    if not used:
        return None
    if all(_is_customary(code) and abs(code) > 9 for code in labelled):
        return max(used, key=abs)
    # Labels that nobody has still show the scale: 1, 2 and 5 of five grades leave no gap.
    scale = np.union1d(values[np.isfinite(values)], list(labelled))
    for ordered in (scale, scale[::-1]):
        for cut in range(len(ordered) - 1, 0, -1):
            if ordered[cut] not in labelled:
                break
            beyond = [code for code in ordered[cut:].tolist() if code in used]
            if beyond and _is_apart(float(ordered[cut]), ordered[:cut], labelled):
                return float(beyond[0])
    return None


def _is_customary(code: float) -> bool:
    return _CUSTOMARY.fullmatch(as_label(float(code))) is not None


def _is_apart(code: float, rest: Floats, labelled: Collection[float]) -> bool:
    """`rest` runs from the far end of the scale towards `code`."""
    unlabelled = np.count_nonzero(~np.isin(rest, list(labelled)))
    if not unlabelled and (rest.max() <= 0 if code > rest[-1] else code >= 0):
        return False  # It is the rest that are the codes: -9 and -8, or 98 and 99.
    gap, span = abs(code - rest[-1]), abs(rest[-1] - rest[0])
    step = np.median(np.abs(np.diff(rest))) if len(rest) > 1 else 1.0
    if code < 0 <= rest.min():
        return bool(gap > step or unlabelled >= _MANY_SCORES)
    if _is_customary(code) and gap > step:
        return True
    # With a label at the far end too, this may be the scale's own end, which few come near.
    far = span if rest[0] in labelled else span / 2
    return bool(len(rest) > 1 and gap > max(far, 2 * step))
