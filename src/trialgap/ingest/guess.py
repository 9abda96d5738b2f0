"""Guess a trial's settings from its file's column names and contents."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from trialgap.core.errors import DataError, listing
from trialgap.core.labels import as_number
from trialgap.core.limits import MAX_ARMS, MAX_VISITS
from trialgap.ingest.adam_flags import baseline_flags
from trialgap.ingest.guess_wide import before_and_after, series_in
from trialgap.ingest.redcap import EVENT_COLUMNS, without_arm
from trialgap.ingest.roster import SUBJECT_NAMES
from trialgap.ingest.table import Cells, Table
from trialgap.ingest.visit_order import time_order

# Each list of patterns runs from the most telling name to the least.
_SUBJECT = [
    "usubjid|record[_ ]id",
    SUBJECT_NAMES.pattern,
    r"(subj|pat|pid).*(id|no|num|number)",
    ".*[_ .]id",
]
_ARM = [
    "trt01p",
    "trtp",
    "arm(cd)?",
    "treatment|therapy|trt|treat|tx|rx|group",
    "(trt|treat|arm|rand|alloc).*",
]
_VISIT = [
    "avisit",
    *EVENT_COLUMNS,
    "a?visit(n|num)?",
    "week|month|day|time|timepoint|period",
    r"(visit|week|time)\D*",
]
_RECORDED = {"change": ["chg|change|cfb"], "percent_change": ["pchg"]}
_OUTCOME = [*_RECORDED["change"], "aval", "pchg", "outcome|response|endpoint|score|y", "avalc"]
_BASELINE = ["base|basval|baseline|bl", r"base.+|.+[_ .](bl|base|baseline|pre)|pre[_ .].+"]
_CONTROL = [
    r"(.*[\W_])?(placebo|pbo)([\W_].*)?",
    r"control|cont|ctrl|vehicle|sham|tau|soc|usual.*|standard.*",
]
_BASELINE_VISIT = [r"baseline|bl|(week|day|month|visit)?[ _]?0"]
_FAVOURABLE = ["1|y|yes|true|success|responder|cured?"]
_NO_ARM = [
    "sex|gender|race|ethnic.*|site.*|cent(er|re).*|region|country|.*_complete",
    "cnsr|censor.*|event|evntdesc|cnsdtdsc|src(dom|var)|.+fl",
    *_OUTCOME,
]


@dataclass
class Guess:
    settings: dict[str, object] = field(default_factory=dict)
    """The trial's keys. None stands for one that is needed but could not be guessed."""
    doubts: dict[str, str] = field(default_factory=dict)
    """What the user must confirm, by key."""
    covariates: list[str] = field(default_factory=list)
    endpoints: dict[str, "Guess"] = field(default_factory=dict)


def guess_from_table(table: Table, listed: Table | None, guess: Guess) -> None:
    """Add the keys that read one outcome from these rows. `listed` is the subject table."""
    subject, visit = _layout(table, guess)
    if listed and _arm_column(listed):
        _arms(listed, None, guess)
    elif _arm_column(table):
        _arms(table, subject, guess)
    else:
        _arms(_without_roles(table, subject, visit), subject, guess)
    taken = {subject, visit, guess.settings["arm"]}
    spare = {name: cells for name, cells in table.columns.items() if name not in taken}
    outcome, baseline = _outcome(spare, visit, guess)
    if baseline:
        guess.settings["baseline"] = baseline
        if first_match(_BASELINE[:1], [baseline]) is None:
            guess.doubts["baseline"] = "is this the outcome's value before treatment?"
    for scale, patterns in _RECORDED.items():
        if first_match(patterns, outcome):
            guess.settings["recorded_as"] = scale
    described = table.labels.get(outcome[0]) if len(outcome) == 1 else None
    if described and not first_match(["p?chg|avalc?"], outcome):
        guess.settings.setdefault("label", described)
    if visit and outcome:
        _visits(table, visit, outcome[0], guess)
    _direction([spare[name] for name in outcome], guess)
    if baseline and spare[baseline].filled.all():
        guess.covariates = [baseline]


def _without_roles(table: Table, subject: str | None, visit: str | None) -> Table:
    """The arm is none of the columns that would be read as the visit, outcome or baseline."""
    spare = {name: cells for name, cells in table.columns.items() if name not in (subject, visit)}
    outcome, baseline = _outcome(spare, visit, Guess())
    taken = {visit, *outcome, baseline}
    return replace(table, columns={k: v for k, v in table.columns.items() if k not in taken})


def _baseline(names: list[str]) -> str | None:
    """A column that is called the baseline, or else the only one that hints at it."""
    hinting = [name for name in names if first_match(_BASELINE[1:], [name])]
    return first_match(_BASELINE[:1], names) or (hinting[0] if len(hinting) == 1 else None)


def first_match(patterns: list[str], names: Iterable[str]) -> str | None:
    names = list(names)
    matches = (n for pattern in patterns for n in names if re.fullmatch(pattern, n, re.IGNORECASE))
    return next(matches, None)


def _numeric(columns: Mapping[str, Cells]) -> list[str]:
    return [name for name, cells in columns.items() if np.isfinite(cells.values).any()]


def _layout(table: Table, guess: Guess) -> tuple[str | None, str | None]:
    subject, visit = first_match(_SUBJECT, table.columns), first_match(_VISIT, table.columns)
    if subject and len(table.columns[subject].used) == len(table):
        guess.settings["subject"] = subject
        return subject, None
    if not subject and (pair := _repeated_measures(table, visit)):
        guess.settings |= {"subject": pair[0], "visit": pair[1]}
        guess.doubts["subject"] = "does this column identify the subjects?"
        guess.doubts["visit"] = "is this the column of visits?"
        return pair
    if subject or (visit and 2 * len(table.columns[visit].used) < len(table)):
        guess.settings |= {"subject": subject, "visit": visit}
        for key, found in (("subject", subject), ("visit", visit)):
            if found is None:
                guess.doubts[key] = f"name one of {listing(table.columns, most=20)}."
        return subject, visit
    guess.doubts["path"] = "no column of IDs was found, so each row is taken to be one subject."
    return None, None


def _repeated_measures(table: Table, visit: str | None) -> tuple[str, str] | None:
    """The one pair of columns that tells the rows apart as subject by visit, whatever its names."""
    sizes = {name: len(cells.used) for name, cells in table.columns.items() if cells.filled.all()}
    pairs = [
        (subject, time)
        for time, visits in sizes.items()
        if 2 <= visits <= MAX_VISITS and visit in (None, time)
        for subject, subjects in sizes.items()
        if visits < subjects < len(table) <= subjects * visits <= 2 * len(table)
        and _combinations(table, subject, time) == len(table)
    ]
    return pairs[0] if len(pairs) == 1 else None


def _combinations(table: Table, first: str, second: str) -> int:
    major, minor = (table.columns[name].codes + 1 for name in (first, second))
    return len(np.unique(major * (minor.max() + 1) + minor))


def _is_constant(table: Table, subject: str, name: str) -> bool:
    """One value per subject, be it on all of their rows or, as REDCap has it, on one."""
    filled = table.take(np.flatnonzero(table.columns[name].filled))
    return _combinations(filled, subject, name) == len(table.columns[subject].used)


def _possible_arms(table: Table, subject: str | None) -> list[str]:
    """Columns with a few values and one per subject; those that mention a control come first."""
    names = [
        name
        for name, cells in table.columns.items()
        if name != subject
        and 2 <= len(cells.used) <= MAX_ARMS
        and not first_match(_NO_ARM, [name])
        and (not subject or _is_constant(table, subject, name))
    ]
    return sorted(
        names, key=lambda name: not first_match(_CONTROL, table.columns[name].levels()[1])
    )


def _arm_column(table: Table) -> str | None:
    names = [name for name, cells in table.columns.items() if 2 <= len(cells.used) <= MAX_ARMS]
    return first_match(_ARM, names)


def _arms(table: Table, subject: str | None, guess: Guess) -> None:
    arm = _arm_column(table)
    possible = [] if arm else _possible_arms(table, subject)
    if possible and (
        len(possible) == 1 or first_match(_CONTROL, table.columns[possible[0]].levels()[1])
    ):
        arm = possible[0]
    guess.settings["arm"] = arm
    if arm is None:
        guess.settings["control"] = None
        guess.doubts["arm"] = (
            f"name one of {listing(possible, most=20)}."
            if possible
            else "name its column, which may be in a `subject_table` such as ADSL."
        )
        guess.doubts["control"] = "name the control arm."
        return
    if first_match(_ARM[:-1], [arm]) is None:
        guess.doubts["arm"] = "is this the randomised arm?"
    labels = table.columns[arm].levels()[1]
    guess.settings["control"] = first_match([*_CONTROL, "0"], labels)
    guess.doubts["control"] = f"which of {listing(labels, most=20)} is the control?"


def _outcome(
    spare: Mapping[str, Cells], visit: str | None, guess: Guess
) -> tuple[list[str], str | None]:
    """The outcome's columns, and the baseline's."""
    named = first_match(_OUTCOME, (name for name, cells in spare.items() if cells.used))
    numeric = {name: spare[name] for name in _numeric(spare)}
    found = before_and_after(list(numeric)) if named or visit else series_in(numeric)
    found = [one for one in found if named is None or one.outcome == [named]]
    outcome, baseline = found[0] if len(found) == 1 else ([named] if named else [], None)
    if not outcome and len(spare) == 1:
        outcome = list(spare)
    guess.settings["outcome"] = outcome[0] if len(outcome) == 1 else outcome or None
    if not outcome:
        options = [", ".join(one.outcome) for one in found] or spare
        guess.doubts["outcome"] = f"name one of {listing(options, most=20)}."
    elif len(outcome) > 1:
        guess.doubts["outcome"] = "are these the outcomes after treatment began, in time order?"
    elif first_match(["chg|aval"], outcome) is None:
        guess.doubts["outcome"] = "is this the outcome to analyse?"
    return outcome, baseline or _baseline([name for name in numeric if name not in outcome])


def _visits(table: Table, visit: str, outcome: str, guess: Guess) -> None:
    measured = table.take(np.flatnonzero(table.columns[outcome].filled))
    labels = measured.columns[visit].levels()[1]
    if len(plain := dict.fromkeys(map(without_arm, labels))) < len(labels):
        labels = tuple(plain)
    if len(labels) > MAX_VISITS:
        guess.settings["windows"] = None
        guess.doubts["windows"] = (
            "group these times into visits, as in [{target: 8, after: 4, through: 12}]."
        )
        return
    flagged = table.columns[visit].take(np.flatnonzero(baseline_flags(table))).levels()[1]
    named = [label for label in labels if first_match(_BASELINE_VISIT, [without_arm(label)])]
    start = flagged[0] if len(flagged) == 1 else next(iter(named), None)
    later = [label for label in labels if label != start] or list(labels)
    if len(later) == len(labels):
        start = None
    if start and not {"baseline", "recorded_as"} & guess.settings.keys():
        guess.settings["baseline"] = {"visit": start}
    visits = _in_order(table, visit, [start, *later]) if start else []
    visits = (
        visits[visits.index(start) + 1 :] if start and visits else _in_order(table, visit, later)
    )
    guess.settings["visits"] = visits or None
    guess.doubts["visits"] = (
        "keep only planned visits after treatment began; the last is analysed."
        if visits
        else f"list in time order those of {listing(later, most=25)} to use."
    )


def _in_order(table: Table, visit: str, labels: list[str]) -> list[str]:
    """Nothing, unless the order is plain."""
    try:
        order = time_order(table, visit, labels)
    except DataError:
        return []
    return order.labels if order and not order.is_weak else []


def _direction(outcomes: list[Cells], guess: Guess) -> None:
    labels = sorted({label for cells in outcomes for label in cells.levels()[1]})
    is_text = any(as_number(label) is None for label in labels)
    if len(labels) == 2 and (is_text or labels == ["0", "1"]):
        guess.settings["success"] = first_match(_FAVOURABLE, labels)
        guess.doubts["success"] = f"which of {listing(labels)} is good for the patient?"
    else:
        guess.settings["better"] = "higher"
        guess.doubts["better"] = "write `lower` if a lower outcome is good. The data cannot tell."
