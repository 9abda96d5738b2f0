"""Whether a column of digits names categories or measures something, and how sure that is."""

import re
from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Floats, Ints
from trialgap.ingest.table import ZERO_PADDED, Cells

FEW_LEVELS = 12
_NAME_OF_CODES = re.compile(
    r"(pool(ed)?|study|trial)?"
    r"(site|sitio|cent(er|re|ro)|zentrum|clinic|hospital|inst(itution)?|inv(estigator)?|region"
    r"|country|strat(a|um)?|race|ethnic(ity)?|cluster|block|cohort)"
    r"(id|no|nr|num|number|code|cd|gr|grp|group|pool|pooled)?[0-9]*n?"
    r"|.+(code|gr[0-9]+n?)"
)
_NAME_OF_AMOUNTS = re.compile(
    r"(age|weight|height|bmi|dose|base(line)?)(bl|yrs?|years|kg|cm|mg)?|.*(score|count|total)"
)


@dataclass(frozen=True)
class Reading:
    as_codes: bool
    in_doubt: bool = False


def is_named_as_codes(name: str) -> bool:
    return _NAME_OF_CODES.fullmatch(_letters(name)) is not None


def read_digits(name: str, cells: Cells, subject: Ints) -> Reading:
    """For a column in which every value is a number. `subject` is each row's."""
    if cells.storage != "text" and not any(cells.texts) and (cells.numbers[cells.used] % 1).any():
        return Reading(as_codes=False)  # as below, without counting subjects
    values, counts = _subjects_by_value(cells, subject)
    texts = [cells.texts[code] or "0" for code in cells.used]
    is_padded = all(map(str.isdigit, texts)) and any(map(ZERO_PADDED.fullmatch, texts))
    is_text = is_padded or cells.storage == "text"
    are_whole = bool((values >= 0).all() and (values == np.round(values)).all())
    are_few = len(values) <= FEW_LEVELS and int(counts.sum()) >= 2 * len(values)
    if is_text and is_named_as_codes(name):
        return Reading(as_codes=True)
    if not are_whole:
        return Reading(as_codes=False, in_doubt=is_text and are_few and len(values) > 2)
    if len(values) <= 2:  # Either reading gives the same model.
        return Reading(as_codes=is_padded or (is_text and are_few))
    is_amount = _NAME_OF_AMOUNTS.fullmatch(_letters(name)) is not None
    like_codes = is_named_as_codes(name) or (not is_amount and _fall_like_codes(values, counts))
    if not is_text:
        return Reading(as_codes=False, in_doubt=like_codes)
    if is_padded:
        return Reading(as_codes=True, in_doubt=is_amount or not (like_codes or are_few))
    return Reading(as_codes=like_codes or (are_few and not is_amount), in_doubt=not like_codes)


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _subjects_by_value(cells: Cells, subject: Ints) -> tuple[Floats, Ints]:
    """A subject's visits repeat a value without making it any more like a code."""
    values, level = np.unique(cells.values[cells.filled], return_inverse=True)
    pairs = np.unique(subject[cells.filled] * len(values) + level)
    return values, np.bincount(pairs % len(values))


def _fall_like_codes(values: Floats, counts: Ints) -> bool:
    """Many subjects share each value, yet the numbers between are unused; or they run from 101."""
    if counts.sum() < 4 * len(values) or values[0] < 10 or values[-1] >= 2**53:
        return False
    if values[0] > 100 and values[0] % 100 == 1 and values[-1] - values[0] < 30:
        return True
    if counts[values % 5 == 0].sum() > 0.8 * counts.sum():
        return False  # Doses, and readings that were rounded.
    # Measurements thin out towards their ends, so only the middle tells.
    share = np.cumsum(counts) / counts.sum()
    middle = values[np.searchsorted(share, 0.1) : np.searchsorted(share, 0.9) + 1]
    step = np.gcd.reduce(values.astype(np.int64))
    return bool(middle[-1] - middle[0] > 3 * step * len(middle))
