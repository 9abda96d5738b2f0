"""Tests of whether a listed fault in reading the data could touch an archived analysis."""

from collections.abc import Iterator

import numpy as np

from trialgap.audit.data_files import DataFiles
from trialgap.audit.revisions import Case, Cells
from trialgap.core.labels import MISSING_LEVEL, as_number, match_label
from trialgap.ingest.table import ZERO_PADDED
from trialgap.ingest.visit_order import time_order, times_in_labels

_EVENT_TERMS = ("after_event", "visits_since_event")


def uses_digits_as_codes(case: Case) -> bool:
    """Other than those that were always categories: declared ones, and those with leading zeros."""
    declared = case.trial_settings.get("categorical", [])
    return any(
        all(as_number(level) is not None for level in column.levels if level != MISSING_LEVEL)
        and not any(map(ZERO_PADDED.fullmatch, column.levels))
        and match_label(name, declared) is None
        for name, column in case.trial.columns.items()
        if column.levels
    )


def visits_defy_their_labels(case: Case) -> bool:
    if not case.trial_settings.get("visit") or case.trial_settings["visits"]:
        return False
    times = times_in_labels(case.trial.visits)
    return times is not None and times != sorted(times)


def visits_were_misordered(case: Case) -> bool:
    if visits_defy_their_labels(case):
        return True
    if case.files is None or not (earlier := _earlier_order(case.files)):
        return False
    visits = case.trial.visits
    return tuple(visit for visit in earlier if visit in visits) != visits


def baseline_was_misplaced(files: DataFiles) -> bool:
    """Its label or its code came first, and the file puts another visit before it."""
    settings, table = files.settings, files.roster.table
    if not (settings.visit and settings.baseline_visit and (earlier := _earlier_order(files))):
        return False
    cells, now = table.cells(settings.visit, "visit"), time_order(table, settings.visit, earlier)
    was_first = (cells.equal_to(earlier[0]) & cells.equal_to(settings.baseline_visit)).any()
    return bool(was_first) and now is not None and now.labels[0] != earlier[0]


def _earlier_order(files: DataFiles) -> list[str]:
    """All the visits, where their labels or else their codes used to decide the order."""
    settings = files.settings
    if not settings.visit or settings.visits or settings.windows:
        return []
    cells = files.roster.table.cells(settings.visit, "visit")
    level, labels = cells.levels()
    times = times_in_labels(labels)
    if times is None and cells.labelled:
        times = [cells.values[level == index][0] for index in range(len(labels))]
    return [] if times is None else [labels[index] for index in np.argsort(times)]


def event_changes_visit(case: Case) -> bool:
    if case.files is None or case.trial.events is None:
        return False
    first = case.trial.events.first_affected
    return any(
        now is not None and now != earlier and now in first
        for earlier, now in _places_of_events(case.files)
    )


def event_has_no_place(files: DataFiles) -> bool:
    return any(now is None for _, now in _places_of_events(files))


def _places_of_events(files: DataFiles) -> Iterator[tuple[int, int | None]]:
    """For each omitted visit with an event, the next planned one: by the labels, and by the file.

    The file gives none if it puts the planned visits in another order.
    """
    name = files.settings.visit
    for label in files.event_visits if name and not files.settings.windows else ():
        visits = [*files.visits]
        times = times_in_labels([*visits, label])
        if times is None or times[:-1] != sorted(times[:-1]):
            continue
        if order := time_order(files.roster.table, str(name), [*visits, label]):
            agrees = [visit for visit in order.labels if visit != label] == visits
            yield sorted(times).index(times[-1]), order.labels.index(label) if agrees else None


def depends_on_events(case: Case, row: Cells) -> bool:
    settings = case.settings
    strategies, delta = settings["after_event"], settings.get("delta")
    used = strategies.values() if isinstance(strategies, dict) else [strategies]
    named = case.files.covariates if case.files else ()
    return (
        any(strategy != "keep" for strategy in used)
        or ("assumptions" in settings and row["assumption"] != "mar")
        or (isinstance(delta, list) and any(shift["reason"] for shift in delta))
        or any(name.casefold() in _EVENT_TERMS for name in named)
        or row["table"] == "calibration"
    )


def covariate_holds_null(files: DataFiles | None) -> bool:
    return files is not None and bool(files.nulls)


def null_was_more_than_a_name(case: Case, row: Cells) -> bool:
    """Where it marked all of a covariate's gaps, a level is only renamed. That can move resamples,
    draws and selection, but not a textbook formula."""
    files, settings = case.files, case.settings
    if files is None or settings.get("variance") != "model" or settings.get("strata"):
        return True
    roster = files.roster
    return row["table"] == "calibration" or any(
        not np.array_equal(subjects, ~roster.has(roster.table.columns[name].filled))
        for name, subjects in files.nulls.items()
    )
