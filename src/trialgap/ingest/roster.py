"""Who is in the trial: the row filter, the subject table, and the subjects' canonical order."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import numpy as np

from trialgap.config.base import Filter
from trialgap.config.trial_settings import SubjectTable, TrialSettings
from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.errors import ConfigError, DataError, listing, suggestion
from trialgap.core.labels import counted, loosely
from trialgap.core.limits import MAX_ARMS, MAX_SUBJECTS
from trialgap.ingest.readers import read_table
from trialgap.ingest.table import BLANK, Cells, Table, recode, stack

SUBJECT_NAMES = re.compile(
    r"u?subj(ect)?_?(id)?|pat(ient)?_?(id|no)?|participant_?(id)?|p?id", re.I
)
_ADAM_ROW_SELECTORS = re.compile(r"DTYPE|PARAM(CD|N)?|AVISITN?|ANL\d\dFL", re.I)


@dataclass(frozen=True)
class Roster:
    table: Table
    """The rows that pass the filters: the data's, then the subject table's."""
    subject: Ints
    """Each row's index into `subjects`; BLANK if its subject is left out."""
    subjects: tuple[str, ...]
    known: frozenset[str]
    """Every ID in the files, case-folded, including those left out."""
    left_out: Mapping[str, int]
    about_subjects: frozenset[str] = frozenset()
    """The subject table's columns."""

    @property
    def rows(self) -> Ints:
        return np.flatnonzero(self.subject >= 0)

    @property
    def data_rows(self) -> Ints:
        """The rows that are not the subject table's."""
        return np.flatnonzero((self.subject >= 0) & (self.table.origin == 0))

    def without(self, chosen: Bools, reason: str) -> "Roster":
        if not chosen.any():
            return self
        if chosen.all():
            raise DataError(f"{self.table.name}: every subject is left out ({reason}).")
        return replace(
            self,
            subject=recode(np.where(chosen, BLANK, np.cumsum(~chosen) - 1), self.subject),
            subjects=tuple(self.subjects[i] for i in np.flatnonzero(~chosen)),
            left_out={**self.left_out, reason: int(chosen.sum())},
        )

    def has(self, rows: Bools) -> Bools:
        """The subjects with any of these rows."""
        return (
            np.bincount(self.subject[rows & (self.subject >= 0)], minlength=len(self.subjects)) > 0
        )

    def per_subject(self, values: Floats) -> tuple[Floats, Ints]:
        """Each subject's value, and the rows of the first subject who has more than one."""
        rows = np.flatnonzero((self.subject >= 0) & ~np.isnan(values))
        result = np.full(len(self.subjects), np.nan)
        result[self.subject[rows]] = values[rows]
        clashes = self.subject[rows][result[self.subject[rows]] != values[rows]]
        if not clashes.size:
            return result, clashes
        rows = rows[self.subject[rows] == clashes.min()]
        return result, rows[np.unique(values[rows], return_index=True)[1]]

    def clash(self, name: str, cells: Cells, rows: Ints) -> str:
        """Says that one subject's `rows` disagree."""
        values = listing(cells.label(code) for code in cells.codes[rows])
        return (
            f"{self.table.place(rows)}: subject {self.subjects[self.subject[rows[0]]]!r} has more "
            f"than one value of {name!r}: {values}."
        )

    def own_cells(self, cells: Cells) -> Cells:
        """The column, blank in the rows of subjects who are left out."""
        return replace(cells, codes=np.where(self.subject >= 0, cells.codes, BLANK))


def enrol(
    table: Table, settings: TrialSettings, folder: Path, keep: Collection[str] | None
) -> Roster:
    """`keep` names the columns to parse in the subject table; None stands for all."""
    if settings.subject is None:
        roster = _from_rows(table, settings)
    elif settings.subject_table is None:
        roster = _from_ids(table, settings.subject, settings.where)
    else:
        source = settings.subject_table
        own_name = source.subject or settings.subject
        keep = keep and [*keep, own_name]
        listed = read_table(source, folder, [own_name, settings.arm, settings.control], keep)
        roster = _joined(table, settings, settings.subject, source, listed)
    if len(roster.subjects) > MAX_SUBJECTS:
        raise DataError(
            f"{table.name} has {len(roster.subjects):,} subjects; the limit is {MAX_SUBJECTS:,}."
        )
    return roster


def matching_rows(table: Table, where: Filter, key: str = "where") -> Bools:
    kept = np.ones(len(table), bool)
    for name, labels in where.items():
        cells = table.cells(name, key)
        allowed = np.zeros(len(table), bool)
        for label in labels:
            rows = ~cells.filled if label is None else cells.equal_to(label)
            if label is not None and not rows.any():
                levels = cells.levels()[1]
                hint = suggestion(label, levels) if levels else "The column is empty."
                raise ConfigError(f"`{key}`: no row of {table.name} has {name} {label!r}. {hint}")
            allowed |= rows
        kept &= allowed
    if not kept.any():
        raise ConfigError(f"`{key}`: no row of {table.name} meets all the conditions.")
    return kept


def require_filled(table: Table, name: str, blank: Bools, remedy: str) -> None:
    if blank.any():
        raise DataError(f"{table.place(np.flatnonzero(blank))}: column {name!r} is blank. {remedy}")


def read_arms(roster: Roster, settings: TrialSettings) -> tuple[Ints, tuple[str, ...]]:
    """Each subject's arm, and the arms' labels with the control first."""
    table, name = roster.table, settings.arm
    cells = roster.own_cells(table.cells(name, "arm"))
    level, labels = cells.levels()
    arm, clashing = roster.per_subject(np.where(level >= 0, level, np.nan))
    lacking = recode(np.isnan(arm).astype(np.intp), roster.subject) > 0
    remedy = f"Give each subject an arm, or set `leave_out: {{without: {name}}}`."
    require_filled(table, name, lacking, remedy)
    if clashing.size:
        raise DataError(f"{roster.clash(name, cells, clashing)} Give the randomised arm only.")
    if not 2 <= len(labels) <= MAX_ARMS:
        raise DataError(
            f"{table.name}: a trial has 2 to {MAX_ARMS} arms, but column {name!r} has "
            f"{len(labels)}: {listing(labels)}. Check `arm` and `where`."
        )
    for first, second in combinations(range(len(labels)), 2):
        if loosely(labels[first]) == loosely(labels[second]):
            rarer = min((level == first), (level == second), key=np.count_nonzero)
            raise DataError(
                f"{table.place(np.flatnonzero(rarer))}: the arms {labels[first]!r} and "
                f"{labels[second]!r} look like one. Spell them alike, or more differently."
            )
    controls = np.unique(level[cells.equal_to(settings.control)])
    if controls.size != 1:
        hint = suggestion(settings.control, labels)
        raise ConfigError(f"`control`: column {name!r} has no arm {settings.control!r}. {hint}")
    order = [int(controls[0]), *(i for i in range(len(labels)) if i != controls[0])]
    return np.argsort(order)[arm.astype(np.intp)], tuple(labels[i] for i in order)


def _identified(table: Table, name: str, kept: Bools) -> Roster:
    """Everyone whom the table names, with all its rows."""
    cells = table.cells(name, "subject")
    remedy = "Give each row its subject's ID, or delete the row if it is a note or a total."
    require_filled(table, name, kept & ~cells.filled, remedy)
    subject, subjects = cells.levels(identifier=True)
    return Roster(table, subject, subjects, frozenset(map(str.casefold, subjects)), {})


def _keeping(roster: Roster, kept: Bools) -> Roster:
    rows = np.flatnonzero(kept & (roster.subject >= 0))
    if len(rows) == len(kept):
        return roster
    return replace(roster, table=roster.table.take(rows), subject=roster.subject[rows])


def _from_ids(table: Table, name: str, where: Filter) -> Roster:
    kept = matching_rows(table, where)
    everyone = _identified(table, name, kept)
    gone = ~everyone.has(kept)
    unmeasured = gone.copy()
    for column, labels in where.items():
        if _selects_subjects(everyone, column):
            unmeasured &= everyone.has(matching_rows(table, {column: labels}))
    if unmeasured.any():
        remark = (
            f"`where` removed every row of {counted(unmeasured.sum(), 'subject')}, who are "
            "therefore left out and not counted as missing. To keep everyone who was randomised, "
            "add a `subject_table`."
        )
        everyone = replace(everyone, table=replace(table, remarks=(*table.remarks, remark)))
    return _keeping(everyone.without(gone, "no row passes the filter"), kept)


def _selects_subjects(roster: Roster, name: str) -> bool:
    """Whether a column describes subjects, as a population flag does, and not measurements."""
    level = roster.table.cells(name, "where").levels()[0]
    clashing = roster.per_subject(np.where(roster.table.origin == 0, level, np.nan))[1]
    return not _ADAM_ROW_SELECTORS.fullmatch(name) and not clashing.size


def _joined(
    table: Table, settings: TrialSettings, name: str, source: SubjectTable, listed: Table
) -> Roster:
    chosen = matching_rows(listed, source.where, "subject_table.where")
    own_name = listed.require(source.subject or name, "subject_table.subject")
    name = table.require(name, "subject")
    columns = {key: cells for key, cells in listed.columns.items() if key != own_name}
    both = stack(table, replace(listed, columns={**columns, name: listed.columns[own_name]}))
    kept = np.concatenate([matching_rows(table, settings.where), chosen])
    roster, is_listed = _identified(both, name, kept), both.origin == 1

    strangers = roster.has(kept) & ~roster.has(is_listed)
    if strangers.any():
        raise DataError(
            f"{listed.name} lacks subjects {listing(np.array(roster.subjects)[strangers])} of "
            f"{table.name}. The IDs must be spelled alike in both, leading zeros included."
        )
    repeated = np.flatnonzero(np.bincount(roster.subject[kept & is_listed]) > 1)
    if repeated.size:
        rows = np.flatnonzero(kept & is_listed & (roster.subject == repeated[0]))
        raise DataError(
            f"{both.place(rows)}: subject {roster.subjects[repeated[0]]!r} is listed more than "
            "once. A `subject_table` has one row per subject."
        )
    roster = roster.without(~roster.has(is_listed), "not in the subject table")
    roster = roster.without(~roster.has(kept & is_listed), "excluded by the subject table's filter")
    for column, labels in settings.where.items():
        passing = np.append(matching_rows(table, {column: labels}), np.zeros(len(listed), bool))
        emptied = roster.has(~is_listed) & ~roster.has(passing)
        if emptied.any() and _selects_subjects(roster, column):
            raise ConfigError(
                f"`where`: {column} removes all rows of {counted(emptied.sum(), 'subject')} whom "
                f"{listed.name} keeps, so their outcomes would count as missing. To leave them "
                "out, filter them under `subject_table.where`."
            )
    about_subjects = frozenset(both.require(key, "subject_table") for key in columns)
    return replace(_keeping(roster, kept), about_subjects=about_subjects)


def _from_rows(table: Table, settings: TrialSettings) -> Roster:
    """Each row is a subject. Sorting by contents makes the file's order irrelevant."""
    kept = matching_rows(table, settings.where)
    table = table.take(np.flatnonzero(kept))
    for name, cells in table.columns.items():
        if SUBJECT_NAMES.fullmatch(name) and len(cells.used) < cells.filled.sum():
            raise ConfigError(
                f"{table.name}: without `subject` each row is a subject, but column {name!r} "
                "repeats its values. Set `subject`, and `visit` if the rows are visits."
            )
    arm = table.cells(settings.arm, "arm")
    outcomes = [table.require(name, "outcome") for name in settings.outcome]
    others = table.columns.keys() - {*outcomes, table.require(settings.arm, "arm")}
    keys = [_ranks(table.columns[name]) for name in [*outcomes, *sorted(others, key=str.casefold)]]
    order = np.lexsort([_ranks(arm), ~arm.equal_to(settings.control), *reversed(keys)])
    left_out = {} if kept.all() else {"no row passes the filter": int((~kept).sum())}
    subjects = tuple(str(number + 1) for number in range(len(table)))
    return Roster(table.take(order), np.arange(len(table)), subjects, frozenset(), left_out)


def _ranks(cells: Cells) -> Floats:
    if cells.labelled or np.isnan(cells.values[cells.filled]).any():
        return np.where(cells.filled, cells.levels()[0], np.inf)
    return np.where(cells.filled, cells.values, np.inf)
