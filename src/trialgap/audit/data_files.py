"""What an analysis's files say and its `Trial` no longer shows, read again from the replay's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from trialgap.config.trial_settings import Source, TrialSettings
from trialgap.core.arrays import Bools
from trialgap.ingest.assemble import read_for
from trialgap.ingest.columns_in_use import columns_to_parse
from trialgap.ingest.readers import read_table
from trialgap.ingest.redcap import as_long_table
from trialgap.ingest.roster import Roster, enrol, matching_rows
from trialgap.ingest.table import Table
from trialgap.ingest.visit_rows import read_schedule
from trialgap.pipeline.job import Job

S = TypeVar("S", bound=Source)

_NULL = "#NULL!"


@dataclass(frozen=True)
class DataFiles:
    folder: Path
    settings: TrialSettings
    covariates: Sequence[str]
    """The spare columns that the analysis names."""

    @cached_property
    def roster(self) -> Roster:
        return self._enrolled(self.settings)

    @cached_property
    def visits(self) -> tuple[str, ...]:
        return read_schedule(self.roster, self.settings).labels

    @cached_property
    def event_visits(self) -> tuple[str, ...]:
        """The visits that events are dated by."""
        events = self.settings.events
        if events is None or events.visit is None:
            return ()
        named = [name for name in (events.visit, events.reason) if name]
        table = read_table(events, self.folder, named, named) if events.path else self.roster.table
        chosen = matching_rows(table, events.where)
        if events.reason:
            reasons = table.cells(events.reason, "events.reason")
            chosen &= reasons.filled
            for label in events.no_event:
                chosen &= ~reasons.equal_to(label)
        return table.cells(events.visit, "events.visit").take(np.flatnonzero(chosen)).levels()[1]

    @cached_property
    def nulls(self) -> dict[str, Bools]:
        """By covariate, the subjects with a `#NULL!` that the plan says nothing of."""
        table = self.roster.table
        # Cells keep the texts that they blanked, which spares most trials a second reading.
        suspects = [
            name
            for name in filter(None, map(table.find, self.covariates))
            if any((text or "").upper() == _NULL for text in table.columns[name].texts)
        ]
        if not suspects:
            return {}
        settings = self._verbatim(self.settings, suspects)
        if settings.subject_table:
            listed = self._verbatim(settings.subject_table, suspects)
            settings = settings.model_copy(update={"subject_table": listed})
        typed = self._enrolled(settings)
        found = {
            name: typed.has(typed.table.columns[name].equal_to(_NULL))
            for name in suspects
            if not table.columns[name].equal_to(_NULL).any()
        }
        return {name: subjects for name, subjects in found.items() if subjects.any()}

    def _verbatim(self, source: S, names: Sequence[str]) -> S:
        if _NULL in map(str.upper, source.missing_values):
            return source
        own = filter(self._table(source).find, names)
        return source.model_copy(update={"verbatim": [*source.verbatim, *own]})

    def _enrolled(self, settings: TrialSettings) -> Roster:
        table = as_long_table(self._table(settings), settings)
        return enrol(table, settings, self.folder, columns_to_parse(settings, self.covariates))

    def _table(self, source: Source) -> Table:
        return read_for(self.settings, source, self.folder, self.covariates)


def files_of(jobs: Mapping[Path, Job], root: Path) -> DataFiles | None:
    """From the jobs of one part of a plan. A simulation has none."""
    for job in jobs.values():
        if job.rule == "ingest":
            settings = TrialSettings.model_validate(job.settings["trial"])
            return DataFiles(root, settings, job.settings.get("covariates", ()))
    return None
