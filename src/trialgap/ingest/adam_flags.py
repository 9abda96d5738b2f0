"""What ADaM says of the rows that are read: which were imputed, and which are baselines."""

import re

import numpy as np

from trialgap.config.trial_settings import TrialSettings
from trialgap.core.arrays import Bools
from trialgap.core.errors import DataError, listing
from trialgap.core.labels import counted
from trialgap.ingest.table import Table
from trialgap.ingest.visit_rows import Schedule

# CDISC's derivation types: LOCF, BOCF, WOCF and their kin copy one of the subject's other values.
_CARRIED = re.compile(r".*(OCF|VCF|OCB|carr(y|ied)).*|[BW]OC|[LW]OV|LVPD|ENDPOINT", re.I)
_MEASURED = re.compile(r"AVERAGE|MINIMUM|MAXIMUM|COPY|.*LO[DQ]", re.I)


def derived_rows(
    table: Table, schedule: Schedule, settings: TrialSettings
) -> tuple[Bools | None, list[str], list[str]]:
    """The outcomes that were carried forward, remarks and cautions.

    Rows with a DTYPE are read only if `where` names that column.
    """
    name = table.find("DTYPE")
    if name is None:
        return None, [], []
    rows = np.column_stack([np.where(s.cells(table).filled, s.rows, -1) for s in schedule.slots])
    level, kinds = table.cells(name, "where").take(rows.ravel()).levels()
    if not kinds:
        return None, [], []
    if name not in map(table.find, settings.where):
        raise DataError(
            f"{table.place(rows.ravel()[level >= 0])}: there are "
            f"{counted((level >= 0).sum(), 'outcome')} with DTYPE {listing(kinds)}, which were "
            "imputed or derived and not observed. Add `DTYPE: null` under `where` to treat them as "
            "missing, or list there the types to accept, as in `DTYPE: [null, AVERAGE]`."
        )
    carried = np.zeros(rows.shape, bool)
    remarks, cautions = [], []
    for index, kind in enumerate(kinds):
        chosen = level.reshape(rows.shape) == index
        start = f"As the plan asks, {counted(chosen.sum(), 'outcome')} with DTYPE {kind!r}"
        if _MEASURED.fullmatch(kind):
            remarks.append(f"{start} count as observed, though they were derived.")
            continue
        is_carried = bool(_CARRIED.fullmatch(kind))
        carried |= chosen & is_carried
        cautions.append(
            f"{start} are analysed as if observed, though they were "
            f"{'carried forward' if is_carried else 'imputed or derived'}. To treat them as "
            "missing, write `DTYPE: null` under `where`."
        )
    carried = np.ascontiguousarray(carried[:, -len(schedule.visits) :])
    return carried if carried.any() else None, remarks, cautions


def baseline_rows(
    table: Table, schedule: Schedule, settings: TrialSettings
) -> tuple[list[str], list[str]]:
    """Remarks and cautions on how the plan treats the rows that ABLFL marks."""
    flagged = baseline_flags(table)
    if settings.visit is None or not flagged.any():
        return [], []
    start = None
    for slot in schedule.visits:
        rows = slot.rows[slot.cells(table).filled]
        start = slot.label if rows.size and flagged[rows].mean() > 0.5 else start
    if start is not None:
        remedy = "list only later ones under `visits`"
        if settings.baseline is None and settings.recorded == "value":
            remedy = f"write `baseline: {{visit: {start}}}`"
        return [], [
            f"Visit {start!r} holds the baseline rows (ABLFL), yet is analysed as a visit after "
            f"treatment began. Unless that is meant, {remedy}."
        ]
    if schedule.baseline:
        measured = flagged & table.cells(settings.outcome[0], "outcome").filled
        if others := np.setdiff1d(np.flatnonzero(measured), schedule.baseline.rows).size:
            return [], [
                f"The plan takes the baseline from visit {schedule.baseline.label!r}, but ABLFL "
                f"marks {counted(others, 'other row')} as the baseline. To follow the file, name "
                "its baseline column, as in `baseline: BASE`."
            ]
        return [], []
    unused = " The plan has no `baseline`." * (settings.baseline is None)
    return [f"ABLFL marks {counted(flagged.sum(), 'row')} as the baseline.{unused}"], []


def unread_censoring(table: Table, settings: TrialSettings) -> list[str]:
    """A caution where ADTTE's times are read as scores."""
    is_adtte = "CNSR" in map(str.upper, table.header) and settings.outcome[0].upper() == "AVAL"
    if settings.follow_up or not is_adtte:
        return []
    return [
        "The file has CNSR, so its times may be censored, yet they are analysed as plain scores. "
        "Set `time_to_event: {censored: CNSR}`."
    ]


def baseline_flags(table: Table) -> Bools:
    name = table.find("ABLFL")
    return np.zeros(len(table), bool) if name is None else table.columns[name].equal_to("Y")
