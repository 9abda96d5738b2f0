"""What a column's numerals mean: their decimal mark, and which are codes among scores.

A cell such as 1,234 can be read in two ways. It is a number only when other cells, or the
plan's `decimal`, settle which.
"""

import math
import re
from collections.abc import Collection, Sequence

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.labels import as_label

_OTHER = {".": ",", ",": "."}
_TWO_WAYS = r"[-+]?[1-9][0-9]{0,2}%s[0-9]{3}"
_AMBIGUOUS = re.compile(_TWO_WAYS % "[.,]")
# 9, 88, 97, 999, -99, 999.9 and their like.
_CUSTOMARY = re.compile(r"-?(9+[6-8]?|8+|77+|66+6)(\.9+)?")
_MANY_SCORES = 5


def _plain(mark: str) -> str:
    return rf"[-+]?(?:[0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"


def _grouped(mark: str) -> str:
    return rf"[-+]?[1-9][0-9]{{0,2}}(?:[{_OTHER[mark]} '’][0-9]{{3}})+(?:[{mark}][0-9]*)?"


def is_ambiguous(text: str) -> bool:
    return _AMBIGUOUS.fullmatch(text) is not None


def evident_mark(texts: Sequence[str]) -> str | None:
    """The decimal mark of most of the cells that can be read in only one way."""
    lines = "\n".join(texts)
    votes = {}
    for mark in (mark for mark in _OTHER if mark in lines):
        telling = re.compile(
            rf"^(?=.*[{mark}])(?!{_AMBIGUOUS.pattern}$)(?:{_plain(mark)}|{_grouped(mark)})$", re.M
        )
        contested = _OTHER[mark] in lines
        votes[mark] = len(telling.findall(lines)) if contested else int(bool(telling.search(lines)))
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def parse_numbers(texts: Sequence[str], mark: str | None, *, declared: bool) -> Floats:
    """Each text's exact value; NaN if it is no number, or if it could be two."""
    decimal = mark or "."
    is_plain = re.compile(_plain(decimal) if mark else r"[-+]?[0-9]+(?:[eE][-+]?[0-9]+)?").fullmatch
    numbers = np.array(
        [float(text.replace(",", ".")) if is_plain(text) else math.nan for text in texts]
    )
    is_grouped = re.compile(_grouped(decimal)).fullmatch
    grouped = [i for i in np.flatnonzero(np.isnan(numbers)).tolist() if is_grouped(texts[i])]
    # Alone among decimal points, 1,234 is as likely a slip as a thousand.
    certain = [i for i in grouped if not is_ambiguous(texts[i])]
    settled = declared or any(_OTHER[decimal] in texts[i] for i in certain)
    for i in grouped if settled else certain:
        numbers[i] = float(re.sub(f"[{_OTHER[decimal]} '’]", "", texts[i]).replace(",", "."))
    return numbers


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
