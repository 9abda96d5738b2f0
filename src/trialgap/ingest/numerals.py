"""Numbers stored as text, with either decimal mark.

A cell such as 1,234 can be read in two ways. It is a number only when other cells, or the
plan's `decimal`, settle which.
"""

import math
import re
from collections.abc import Sequence

import numpy as np

from trialgap.core.arrays import Floats

_OTHER = {".": ",", ",": "."}
_TWO_WAYS = r"[-+]?[1-9][0-9]{0,2}%s[0-9]{3}"
_AMBIGUOUS = re.compile(_TWO_WAYS % "[.,]")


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
