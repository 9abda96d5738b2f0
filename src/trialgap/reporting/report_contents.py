"""Everything that a report is made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from trialgap.core.outputs import Row
from trialgap.core.trial import Trial, with_all_columns
from trialgap.reporting.blocks import AnalysisView


@dataclass(frozen=True)
class TrialContents:
    """One endpoint of a trial."""

    name: str
    """What people read."""
    data_hashes: Mapping[str, str]
    analyses: list[AnalysisView]
    roles: Mapping[str, str] = field(default_factory=dict)
    """Each analysis's role, by its name."""

    @property
    def trial(self) -> Trial:
        return with_all_columns([view.recorded for view in self.analyses])


@dataclass(frozen=True)
class ReportContents:
    title: str
    seed: int
    list_subjects: bool
    trials: list[TrialContents]
    analyses: list[AnalysisView]
    """In the plan's order."""
    simulations: Mapping[str, list[Row]] = field(default_factory=dict)
    """Each simulation's summary, by its name."""
