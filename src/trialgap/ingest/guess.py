"""Guess a trial's settings from its file's column names and contents."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from trialgap.config.trial_settings import Filter, Source
from trialgap.core.errors import listing
from trialgap.core.labels import as_number
from trialgap.core.limits import MAX_ARMS, MAX_VISITS
from trialgap.ingest.readers import read_table
from trialgap.ingest.roster import SUBJECT_NAMES, matching_rows
from trialgap.ingest.table import Cells, Table
from trialgap.ingest.visit_rows import time_order

# Each list of patterns runs from the most telling name to the least.
_SUBJECT = ["usubjid", SUBJECT_NAMES.pattern, r"(subj|pat|pid).*(id|no|num|number)", ".*[_ .]id"]
_ARM = [
    "trt01p",
    "trtp",
    "arm(cd)?",
    "treatment|therapy|trt|treat|tx|rx|group",
    "(trt|treat|arm).*",
]
_VISIT = [
    "avisit",
    "a?visit(n|num)?",
    "week|month|day|time|timepoint|period",
    "(visit|week|time).*",
]
_CHANGE = ["chg|change|cfb"]
_OUTCOME = [*_CHANGE, "aval", "outcome|response|endpoint|score|y", "avalc"]
_BASELINE = ["base|basval|baseline|bl", r"base.+|.+[_ .](bl|base|baseline|pre)|pre[_ .].+"]
_CONTROL = [
    r"(.*[\W_])?(placebo|pbo)([\W_].*)?",
    r"control|cont|ctrl|vehicle|sham|tau|soc|usual.*|standard.*",
]
_BASELINE_VISIT = [r"baseline|bl|(week|day|month|visit)? ?0"]
_FAVOURABLE = ["1|y|yes|true|success|responder|cured?"]
_POPULATION_FLAGS = ["ittfl", "fasfl", "randfl"]
_NUMBERED_COLUMN = re.compile(r"(\D+)([0-9]+)(\D*)")


@dataclass
class Guess:
    settings: dict[str, object] = field(default_factory=dict)
    """The trial's keys. None stands for one that is needed but could not be guessed."""
    doubts: dict[str, str] = field(default_factory=dict)
    """What the user must confirm, by key."""
    covariates: list[str] = field(default_factory=list)


def guess_trial(source: Source, folder: Path) -> Guess:
    guess = Guess(source.model_dump(exclude_defaults=True))
    table = read_table(source, folder)
    usable = {name: cells for name, cells in table.columns.items() if not cells.problem}
    table = Table(usable, table.rows, table.origin, table.sources)
    table, listed = _adam(table, source, folder, guess)
    subject, visit = _layout(table, guess)
    if listed and _arm_column(listed):
        _arms(listed, None, guess)
    else:
        _arms(table, subject, guess)
    taken = {subject, visit, guess.settings["arm"]}
    spare = {name: cells for name, cells in table.columns.items() if name not in taken}
    outcome = _outcome(spare, visit, guess)
    baseline = _first(_BASELINE, (n for n in _numeric(spare) if n not in outcome))
    if (pair := _before_and_after(_numeric(spare))) and outcome == [pair[1]]:
        baseline = pair[0]
    if baseline:
        guess.settings["baseline"] = baseline
        if _first(_BASELINE[:1], [baseline]) is None:
            guess.doubts["baseline"] = "is this the outcome's value before treatment?"
    if outcome and _first(_CHANGE, outcome):
        guess.settings["change_from_baseline"] = True
    if visit and outcome:
        _visits(table, visit, outcome[0], guess)
    _direction([spare[name] for name in outcome], guess)
    if baseline and spare[baseline].filled.all():
        guess.covariates = [baseline]
    return guess


def _first(patterns: list[str], names: Iterable[str]) -> str | None:
    names = list(names)
    matches = (n for pattern in patterns for n in names if re.fullmatch(pattern, n, re.IGNORECASE))
    return next(matches, None)


def _numeric(columns: Mapping[str, Cells]) -> list[str]:
    return [name for name, cells in columns.items() if np.isfinite(cells.values).any()]


def _adam(table: Table, source: Source, folder: Path, guess: Guess) -> tuple[Table, Table | None]:
    """The rows of a BDS table to analyse, and the ADSL beside it."""
    where: Filter = {}
    if name := table.find("PARAMCD"):
        parameters = table.columns[name].levels()[1]
        where[name] = [*parameters[:1]] or [None]
        if len(parameters) > 1:
            guess.doubts["where"] = f"choose the parameter: {listing(parameters, most=20)}."
        table = table.take(np.flatnonzero(matching_rows(table, where)))
    if name := table.find("DTYPE"):
        where[name] = [None]
    if (name := table.find("ANL01FL")) and table.columns[name].equal_to("Y").any():
        where[name] = ["Y"]
    if not where:
        return table, None
    guess.settings["where"] = {name: labels[0] for name, labels in where.items()}
    table = table.take(np.flatnonzero(matching_rows(table, where)))
    own = Path(source.path or "")
    adsl = own.with_stem("ADSL" if own.stem.isupper() else "adsl")
    if adsl == own or not (folder / adsl).is_file() or not table.find("USUBJID"):
        return table, None
    listed = read_table(Source(path=adsl.as_posix()), folder, ["USUBJID"])
    flags = [name for name, cells in listed.columns.items() if cells.equal_to("Y").any()]
    flag = _first(_POPULATION_FLAGS, flags)
    guess.settings["subject_table"] = {
        "path": adsl.as_posix(),
        "where": {flag: "Y"} if flag else {},
    }
    guess.doubts["subject_table"] = "does `where` here select the analysis population?"
    return table, listed.take(np.flatnonzero(matching_rows(listed, {flag: ["Y"]} if flag else {})))


def _layout(table: Table, guess: Guess) -> tuple[str | None, str | None]:
    subject, visit = _first(_SUBJECT, table.columns), _first(_VISIT, table.columns)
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


def _possible_arms(table: Table, subject: str | None) -> list[str]:
    """Columns with a few values and one per subject; those that mention a control come first."""
    names = [
        name
        for name, cells in table.columns.items()
        if name != subject
        and 2 <= len(cells.used) <= MAX_ARMS
        and (not subject or _combinations(table, subject, name) == len(table.columns[subject].used))
    ]
    return sorted(names, key=lambda name: not _first(_CONTROL, table.columns[name].levels()[1]))


def _arm_column(table: Table) -> str | None:
    names = [name for name, cells in table.columns.items() if 2 <= len(cells.used) <= MAX_ARMS]
    return _first(_ARM, names)


def _arms(table: Table, subject: str | None, guess: Guess) -> None:
    arm = _arm_column(table)
    possible = [] if arm else _possible_arms(table, subject)
    if possible and (
        len(possible) == 1 or _first(_CONTROL, table.columns[possible[0]].levels()[1])
    ):
        arm = possible[0]
    guess.settings["arm"] = arm
    if arm is None:
        guess.settings["control"] = None
        guess.doubts["arm"] = f"name one of {listing(possible or table.columns, most=20)}."
        guess.doubts["control"] = "name the control arm."
        return
    if _first(_ARM[:-1], [arm]) is None:
        guess.doubts["arm"] = "is this the randomised arm?"
    labels = table.columns[arm].levels()[1]
    guess.settings["control"] = _first([*_CONTROL, "0"], labels)
    guess.doubts["control"] = f"which of {listing(labels, most=20)} is the control?"


def _outcome(spare: Mapping[str, Cells], visit: str | None, guess: Guess) -> list[str]:
    named = _first(_OUTCOME, (name for name, cells in spare.items() if cells.used))
    outcome = [named] if named else [] if visit else _series(spare)
    if not outcome and (pair := _before_and_after(_numeric(spare))):
        outcome = [pair[1]]
    if not outcome and len(spare) == 1:
        outcome = list(spare)
    guess.settings["outcome"] = outcome[0] if len(outcome) == 1 else outcome or None
    if not outcome:
        guess.doubts["outcome"] = f"name one of {listing(spare, most=20)}."
    elif len(outcome) > 1:
        guess.doubts["outcome"] = "are these the outcomes after treatment began, in time order?"
    elif _first(["chg|aval"], outcome) is None:
        guess.doubts["outcome"] = "is this the outcome to analyse?"
    return outcome


def _series(spare: Mapping[str, Cells]) -> list[str]:
    """The longest run of columns such as week2, week4, week12, if its gaps look like dropout."""
    runs = defaultdict(list)
    for name in _numeric(spare):
        if parts := _NUMBERED_COLUMN.fullmatch(name.casefold()):
            runs[parts[1], parts[3]].append((int(parts[2]), name))
    numbered = max(runs.values(), key=len, default=[])
    longest = [name for _, name in sorted(numbered)]
    gaps = [int((~spare[name].filled).sum()) for name in longest]
    return longest if len(longest) > 1 and 2 * gaps[-1] >= max(gaps) else []


def _before_and_after(names: list[str]) -> tuple[str, str] | None:
    """A pair such as FEV1_BL and FEV1, or Prewt and Postwt."""
    folded = {name.casefold(): name for name in names}
    for key, name in folded.items():
        after = re.sub(r"[_ .](bl|base|baseline)$", "", re.sub("^pre|pre$", "post", key))
        if after != key and after in folded:
            return name, folded[after]
    return None


def _visits(table: Table, visit: str, outcome: str, guess: Guess) -> None:
    measured = table.take(np.flatnonzero(table.columns[outcome].filled))
    level, labels = measured.columns[visit].levels()
    if len(labels) > MAX_VISITS:
        guess.settings["windows"] = None
        guess.doubts["windows"] = (
            "group these times into visits, as in [{target: 8, after: 4, through: 12}]."
        )
        return
    order = time_order(measured, visit, level, labels)
    ordered = list(labels) if order is None else [labels[i] for i in order]
    start = _first(_BASELINE_VISIT, ordered)
    if start and len(ordered) > 1:
        ordered = (
            [label for label in ordered if label != start]
            if order is None
            else ordered[ordered.index(start) + 1 :]
        )
        if not {"baseline", "change_from_baseline"} & guess.settings.keys():
            guess.settings["baseline"] = {"visit": start}
    if order is None:
        guess.settings["visits"] = None
        guess.doubts["visits"] = f"list in time order those of {listing(ordered, most=25)} to use."
        return
    guess.settings["visits"] = ordered
    guess.doubts["visits"] = "keep only planned visits after treatment began; the last is analysed."


def _direction(outcomes: list[Cells], guess: Guess) -> None:
    labels = sorted({label for cells in outcomes for label in cells.levels()[1]})
    is_text = any(as_number(label) is None for label in labels)
    if len(labels) == 2 and (is_text or labels == ["0", "1"]):
        guess.settings["success"] = _first(_FAVOURABLE, labels)
        guess.doubts["success"] = f"which of {listing(labels)} is good for the patient?"
    else:
        guess.settings["better"] = "higher"
        guess.doubts["better"] = "write `lower` if a lower outcome is good. The data cannot tell."
