"""Everything that a report is made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from trialgap.core.outputs import Row
from trialgap.core.trial import Trial
from trialgap.reporting.blocks import AnalysisView


@dataclass(frozen=True)
class TrialContents:
    name: str
    data_hashes: Mapping[str, str]
    analyses: list[AnalysisView]

    @property
    def trial(self) -> Trial:
        return self.analyses[0].trial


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
