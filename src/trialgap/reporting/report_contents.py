"""Everything that a report is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from trialgap.config.multiplicity_settings import Family
from trialgap.core.outputs import Output, Row, rows_of
from trialgap.core.trial import Trial, with_all_columns
from trialgap.reporting.blocks import AnalysisView, Picture


@dataclass(frozen=True)
class TrialContents:
    """One endpoint of a trial."""

    name: str
    """What people read."""
    data_hashes: Mapping[str, str]
    analyses: list[AnalysisView]
    roles: Mapping[str, str] = field(default_factory=dict)
    """Each analysis's role, by its name."""
    population: str = ""
    is_in_family: bool = False
    """Whether a family of hypotheses that was tested draws on it."""
    pictures: Sequence[Picture] = ()
    """Of its observed outcomes, if they were drawn beforehand."""

    @property
    def unfinished(self) -> list[str]:
        """The analyses that have a role and no results."""
        return [name for name in self.roles if all(name != view.name for view in self.analyses)]

    def role_of(self, view: AnalysisView) -> str:
        return self.roles.get(view.name, "primary" if view is self.analyses[0] else "sensitivity")

    @property
    def primary(self) -> AnalysisView:
        """The first, where the plan declares several or none."""
        return min(self.analyses, key=lambda view: self.role_of(view) != "primary")

    @property
    def trial(self) -> Trial:
        return with_all_columns([view.recorded for view in self.analyses])


@dataclass(frozen=True)
class FamilyContents:
    """A family of hypotheses, tested."""

    name: str
    settings: Family
    output: Output

    def rows(self, table: str) -> list[Row]:
        return rows_of(self.output.tables.get(table, {}))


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
    families: list[FamilyContents] = field(default_factory=list)
    table_numbers: Mapping[str, str] = field(default_factory=dict)
    """Those that the plan gives, by analysis or family."""
    failures: list[str] = field(default_factory=list)
    """What did not run, and why. With any, the page is marked as incomplete."""
    analysis_pictures: Mapping[str, Sequence[Picture]] = field(default_factory=dict)
    simulation_pictures: Mapping[str, Sequence[Picture]] = field(default_factory=dict)
    """Plots that were drawn beforehand, by name. The page draws any others."""
