"""The columns that one reading of a trial parses, and those that it hands to analyses."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from trialgap.config.trial_settings import TrialSettings, Without
from trialgap.core.errors import ConfigError, suggestion
from trialgap.core.labels import match_label
from trialgap.core.trial import SUCCESS_AT_BASELINE, Column, Events, event_columns
from trialgap.ingest.covariates import fill_gaps, locate_gaps, read_covariates
from trialgap.ingest.idle_keys import COVARIATE_KEYS
from trialgap.ingest.outcome import Outcome
from trialgap.ingest.redcap import REPEAT_COLUMNS
from trialgap.ingest.roster import Roster
from trialgap.ingest.table import Table
from trialgap.ingest.visit_rows import Schedule


def columns_to_parse(
    settings: TrialSettings, covariates: Collection[str] | None
) -> list[str] | None:
    """None stands for all. Without IDs, every column has a say in the subjects' order."""
    if covariates is None or settings.subject is None:
        return None
    names = [*covariates, *(name for _, name in settings.roles()), settings.baseline_name]
    names += [*settings.where, "DTYPE", "ABLFL", *REPEAT_COLUMNS]
    names += [name for key in COVARIATE_KEYS for name in getattr(settings, key)]
    names += [rule.without for rule in settings.leave_out if isinstance(rule, Without)]
    if settings.visit:
        names += [f"{settings.visit}N", f"{settings.visit}NUM"]
    if keys := settings.follow_up:
        names += [*keys.administrative, keys.planned if isinstance(keys.planned, str) else None]
    if settings.events and not settings.events.path:
        names += [settings.events.visit, settings.events.reason, *settings.events.where]
    return list(dict.fromkeys(filter(None, names)))


def read_columns(
    roster: Roster,
    schedule: Schedule,
    settings: TrialSettings,
    outcome: Outcome,
    events: Events | None,
    covariates: Collection[str] | None,
) -> tuple[dict[str, Column], list[str]]:
    """The baseline, the covariates and the events' terms, with remarks on those alone."""
    table = roster.table
    if covariates is not None:
        roster, settings = _narrowed(roster, settings, covariates)
    columns, remarks = read_covariates(roster, schedule, settings)
    for name in filter(None, map(table.find, settings.carry_forward)):
        if name in columns and columns[name].values.ndim == 1 and not columns[name].problem:
            remarks.append(f"`carry_forward` does nothing to {name!r}, which never changes.")

    if settings.baseline_name and outcome.baseline is not None:
        _require_free(settings.baseline_name, columns, "Give the baseline another `name`.")
        columns = {settings.baseline_name: Column(outcome.baseline), **columns}
    for name in columns if settings.missing_covariates == "mean_and_indicator" else ():
        # A remark for each column, as the report joins those of several readings.
        filled, on_gaps = fill_gaps({name: columns[name]})
        columns[name] = filled[name]
        remarks += on_gaps
    if settings.subject is None:
        columns = {name: locate_gaps(roster, name, column) for name, column in columns.items()}
    if outcome.success_at_baseline is not None:
        columns[SUCCESS_AT_BASELINE] = Column(outcome.success_at_baseline)
    for name, column in event_columns(events, len(schedule.visits)).items() if events else ():
        _require_free(name, columns, "`events` makes its own: rename the file's.")
        columns[name] = column

    known = [*columns, settings.arm, settings.visit or "visit"]
    for name in sorted(covariates or ()):
        if match_label(name, known) is None:
            problem = _no_such_covariate(name, table, settings)
            columns[name] = Column(np.full(len(roster.subjects), np.nan), problem=problem)
    return columns, remarks


def _narrowed(
    roster: Roster, settings: TrialSettings, covariates: Collection[str]
) -> tuple[Roster, TrialSettings]:
    """As if the file had no other spare column."""
    table = roster.table
    names = [*covariates, *(name for _, name in settings.roles()), settings.baseline_name]
    kept = {table.find(name) for name in names if name} - {None}
    columns = {name: cells for name, cells in table.columns.items() if name in kept}
    listed = {
        key: [name for name in getattr(settings, key) if table.find(name) in kept]
        for key in COVARIATE_KEYS
    }
    narrow = replace(roster, table=replace(table, columns=columns))
    return narrow, settings.model_copy(update=listed)


def _require_free(name: str, columns: dict[str, Column], remedy: str) -> None:
    if name in columns:
        raise ConfigError(f"the data already have a column {name!r}. {remedy}")


def _no_such_covariate(name: str, table: Table, settings: TrialSettings) -> str:
    roles = {table.find(column): key for key, column in settings.roles()}
    if role := roles.get(table.find(name)):
        return f"there is no covariate column {name!r}: that is the trial's `{role}`."
    if "," in name:
        return f"there is no column {name!r}. Several need brackets: [{name}]."
    spare = [column for column in table.header if column not in roles]
    if settings.baseline_name:
        spare.insert(0, settings.baseline_name)
    hint = suggestion(name, spare) if spare else "The data have no spare columns."
    return f"there is no covariate column {name!r}. {hint}"
