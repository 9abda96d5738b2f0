"""The whole plan: trials, analyses and what to report."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from trialgap.config.analyses import parse_analysis
from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.base import Label, Settings
from trialgap.config.messages import validated
from trialgap.config.study_settings import Simulation
from trialgap.config.trial_settings import TrialSettings
from trialgap.config.yaml_file import read_yaml
from trialgap.core.errors import suggestion

DEFAULT_SEED = 1

Analysis = Annotated[SerializeAsAny[AnalysisSettings], BeforeValidator(parse_analysis)]


class ReportSettings(Settings):
    subject_ids: bool = False
    """List the subjects with missing outcomes by their IDs."""


class Plan(Settings):
    title: Label = "Missing-outcome analysis"
    """The report's title."""
    seed: Annotated[int, Field(ge=0)] = DEFAULT_SEED
    """Every random number derives from this and from the analysis's name."""
    trials: dict[Label, TrialSettings] = Field(default_factory=dict)
    """The data sets, by name."""
    analyses: dict[Label, Analysis] = Field(default_factory=dict)
    """The analyses, by name, in the report's order."""
    simulations: dict[Label, Simulation] = Field(default_factory=dict)
    """Simulation studies, by name. A plan may hold nothing else."""
    report: ReportSettings = Field(default_factory=ReportSettings)
    """What the report shows."""

    def trial_of(self, analysis: str) -> str:
        return self.analyses[analysis].trial or next(iter(self.trials))

    @model_validator(mode="after")
    def _analyses_have_trials(self) -> Self:
        if self.simulations and not self.analyses and not self.trials:
            return self
        if not self.analyses:
            raise ValueError("the plan has no `analyses`. `trialgap init` drafts some.")
        if not self.trials:
            raise ValueError("the plan has no `trials` to analyse.")
        for name, analysis in self.analyses.items():
            if analysis.trial is None and len(self.trials) > 1:
                raise ValueError(f"analyses.{name} needs a `trial`: there are several.")
            if analysis.trial is not None and analysis.trial not in self.trials:
                hint = suggestion(analysis.trial, self.trials)
                raise ValueError(f"analyses.{name}: there is no trial {analysis.trial!r}. {hint}")
        return self


def load_plan(path: Path) -> Plan:
    return validated(Plan.model_validate, read_yaml(path), source=str(path))
