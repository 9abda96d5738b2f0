"""The whole plan: trials, analyses and what to report."""

import re
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from trialgap.config.analyses import parse_analysis
from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.base import Label, Settings
from trialgap.config.messages import validated
from trialgap.config.multiplicity_settings import Family
from trialgap.config.study_settings import Simulation
from trialgap.config.trial_settings import TrialSettings
from trialgap.config.yaml_file import read_yaml
from trialgap.core.errors import listing, suggestion

DEFAULT_SEED = 1

Analysis = Annotated[SerializeAsAny[AnalysisSettings], BeforeValidator(parse_analysis)]


class Endpoint(NamedTuple):
    trial: str
    name: str
    """A trial without `endpoints` is its own one endpoint, and gives it its name."""


class ReportSettings(Settings):
    subject_ids: bool = False
    """List the subjects with missing outcomes by their IDs."""
    table_numbers: dict[Label, Label] = Field(default_factory=dict)
    """The study table's number for an analysis or a family, as in `{main: 14.2.1}`."""

    @model_validator(mode="after")
    def _numbers_can_name_files(self) -> Self:
        numbers = [number.casefold() for number in self.table_numbers.values()]
        for number in self.table_numbers.values():
            if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9.-]{0,29}", number):
                raise ValueError(
                    f"`table_numbers`: write up to 30 digits, letters, dots and hyphens, such as "
                    f"14-3.01; got {number!r}."
                )
            if numbers.count(number.casefold()) > 1:
                raise ValueError(f"`table_numbers`: two tables have the number {number!r}.")
        return self


class Plan(Settings):
    title: Label = "Missing-outcome analysis"
    """The report's title."""
    seed: Annotated[int, Field(ge=0)] = DEFAULT_SEED
    """Every random number derives from this and from the analysis's name."""
    trials: dict[Label, TrialSettings] = Field(default_factory=dict)
    """The data sets, by name."""
    analyses: dict[Label, Analysis] = Field(default_factory=dict)
    """The analyses, by name, in the report's order."""
    multiplicity: dict[Label, Family] = Field(default_factory=dict)
    """The families of hypotheses that share a level, by name."""
    simulations: dict[Label, Simulation] = Field(default_factory=dict)
    """Simulation studies, by name. A plan may hold nothing else."""
    report: ReportSettings = Field(default_factory=ReportSettings)
    """What the report shows."""

    def endpoints(self) -> list[Endpoint]:
        """Every trial's endpoints, whether or not they are analysed."""
        return [
            Endpoint(trial, name)
            for trial, settings in self.trials.items()
            for name in settings.endpoints or [trial]
        ]

    def settings_of(self, endpoint: Endpoint) -> TrialSettings:
        """The endpoint as a trial of its own."""
        trial = self.trials[endpoint.trial]
        return trial.endpoint(endpoint.name) if trial.endpoints else trial

    def key_of(self, endpoint: Endpoint) -> str:
        """Where the endpoint stands in the plan."""
        below = f".endpoints.{endpoint.name}" if self.trials[endpoint.trial].endpoints else ""
        return f"trials.{endpoint.trial}{below}"

    def title_of(self, endpoint: Endpoint) -> str:
        """What people read: its label, after its trial's where that helps."""
        trial = self.trials[endpoint.trial]
        if not trial.endpoints:
            return trial.label or endpoint.trial
        own = trial.endpoints[endpoint.name].label or endpoint.name
        is_alone = len(self.trials) == 1 and not trial.label
        return own if is_alone else f"{trial.label or endpoint.trial}: {own}"

    def endpoint_of(self, analysis: str) -> Endpoint:
        trial, name = self.analyses[analysis].trial, self.analyses[analysis].endpoint
        if trial is not None and trial not in self.trials:
            hint = suggestion(trial, self.trials)
            raise ValueError(f"analyses.{analysis}: there is no trial {trial!r}. {hint}")
        offered = [one for one in self.endpoints() if trial in (None, one.trial)]
        found = [one for one in offered if name in (None, one.name)]
        if len(found) == 1:
            return found[0]
        names = [one.name for one in offered]
        if name is not None and not found:
            where = f" in trial {trial!r}" if trial else ""
            hint = suggestion(name, names)
            raise ValueError(f"analyses.{analysis}: there is no endpoint {name!r}{where}. {hint}")
        if name is not None:
            raise ValueError(f"analyses.{analysis} needs a `trial`: several have {name!r}.")
        if not any(self.trials[one.trial].endpoints for one in found):
            raise ValueError(f"analyses.{analysis} needs a `trial`: there are several.")
        raise ValueError(f"analyses.{analysis} needs an `endpoint`: one of {listing(names, 25)}.")

    def trial_of(self, analysis: str) -> str:
        return self.endpoint_of(analysis).trial

    def analyses_of(self, endpoint: Endpoint) -> list[str]:
        return [name for name in self.analyses if self.endpoint_of(name) == endpoint]

    def role_of(self, analysis: str) -> Literal["primary", "sensitivity", "supplementary"]:
        """Unless an endpoint has a declared primary, it is its first analysis with no `role`."""
        if declared := self.analyses[analysis].role:
            return declared
        roles = {n: self.analyses[n].role for n in self.analyses_of(self.endpoint_of(analysis))}
        first = next(name for name, role in roles.items() if role is None)
        return "primary" if analysis == first and "primary" not in roles.values() else "sensitivity"

    def primary_of(self, endpoint: Endpoint) -> str:
        """The first, where the plan declares several or none."""
        return min(self.analyses_of(endpoint), key=lambda name: self.role_of(name) != "primary")

    def sensitivity_analyses(self, family: str) -> dict[str, list[str]]:
        """For each analysis that a family tests, the other sensitivity analyses of its endpoint."""
        return {
            tested: [
                name
                for name in self.analyses_of(self.endpoint_of(tested))
                if name != tested and self.role_of(name) == "sensitivity"
            ]
            for tested in self.multiplicity[family].analyses()
        }

    @model_validator(mode="after")
    def _analyses_have_trials(self) -> Self:
        if self.simulations and not self.analyses and not self.trials:
            return self
        if not self.analyses:
            raise ValueError("the plan has no `analyses`. `trialgap init` drafts some.")
        if not self.trials:
            raise ValueError("the plan has no `trials` to analyse.")
        for name in self.analyses:
            self.endpoint_of(name)
        return self

    @model_validator(mode="after")
    def _hypotheses_have_analyses(self) -> Self:
        """What needs no data is refused here, before any job starts."""
        for title, family in self.multiplicity.items():
            for name, hypothesis in family.hypotheses.items():
                if problem := hypothesis.mismatch(self.analyses):
                    raise ValueError(f"multiplicity.{title}.hypotheses.{name}: {problem}")
        return self

    @model_validator(mode="after")
    def _numbers_have_tables(self) -> Self:
        names = [*self.analyses, *self.multiplicity]
        for name in self.report.table_numbers:
            if name not in names:
                problem = f"there is no analysis or family {name!r}. {suggestion(name, names)}"
                raise ValueError(f"report.table_numbers: {problem}")
            if names.count(name) > 1:
                problem = f"{name!r} is both an analysis and a family. Rename one."
                raise ValueError(f"report.table_numbers: {problem}")
        return self


def load_plan(path: Path) -> Plan:
    return validated(Plan.model_validate, read_yaml(path), source=str(path))
