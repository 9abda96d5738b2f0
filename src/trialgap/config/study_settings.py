"""A simulation study: one template of a trial and its analyses, filled in over a grid."""

import math
import re
from collections.abc import Iterator
from itertools import product
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from trialgap.config.analyses import parse_analysis
from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.base import Label, OneOrMore, Replicates, Settings
from trialgap.config.messages import validated
from trialgap.config.simulated_trial import SimulatedTrial
from trialgap.core.errors import ConfigError, suggestion
from trialgap.core.labels import as_label

MAX_SCENARIOS = 2000
_PLACEHOLDER = re.compile(r"\$(\w+)")
_NOT_SIMULATED = ("trial", "endpoint", "label", "role", "calibrate", "tipping_point", "subgroups")

Parameters = dict[str, Any]


def _simulated_analysis(raw: object) -> AnalysisSettings:
    for key in _NOT_SIMULATED if isinstance(raw, dict) else ():
        if isinstance(raw, dict) and raw.get(key):
            raise ValueError(f"`{key}` has no effect in a simulation. Remove it.")
    return parse_analysis(raw)


class Truth(Settings):
    """The true difference between two arms. A key that is left out matches everything."""

    value: float
    """`arm − versus`, on the outcome's scale."""
    arm: Label | None = None
    """The first arm."""
    versus: Label | None = None
    """The arm that it is compared with."""
    assumption: Label | None = None
    """The assumption, named as in the results."""
    estimand: Label | None = None
    """The estimand, named as in the results."""
    visit: Label | None = None
    """The visit."""
    measure: Label | None = None
    """How the arms are compared, such as `odds_ratio`. A ratio's `value` is the ratio itself."""


class Scenario(Settings):
    """One point of the grid."""

    trial: SimulatedTrial
    """How each replicate's trial is drawn."""
    analyses: Annotated[
        dict[
            Label, Annotated[SerializeAsAny[AnalysisSettings], BeforeValidator(_simulated_analysis)]
        ],
        Field(min_length=1),
    ]
    """What is run on each trial."""
    truths: list[Truth]
    """What the estimates aim at."""
    warnings: dict[Label, Label] = Field(default_factory=dict)
    """Warnings to count, by name: each is a phrase of the warning's text."""


class Template(Settings):
    """What decides a replicate's results. Any value written `$name` is a parameter's."""

    trial: dict[str, Any]
    """How to draw a trial: `arms`, `variables`, `outcome` and `missing`."""
    analyses: dict[Label, Any]
    """The analyses of each trial, by name, with the keys of any other analysis."""
    truths: list[Any] = Field(default_factory=list)
    """True differences between arms, which bias and coverage need."""
    warnings: dict[Label, Label] = Field(default_factory=dict)
    """Warnings to count, by name: each is a phrase of the warning's text."""
    parameters: Parameters = Field(default_factory=dict)
    """Parameters' values where the grid does not set them."""
    grid: dict[Label, OneOrMore[bool | int | float | str] | dict[Label, Parameters]] = Field(
        default_factory=dict
    )
    """Axes to cross: a parameter with its values, or named variations that set several."""

    @property
    def scenario_count(self) -> int:
        return math.prod(map(len, self.grid.values()))

    def scenarios(self) -> dict[str, Scenario]:
        """Every point of the grid, by a label such as "n=100, case=1"."""
        parts = {"trial": self.trial, "analyses": self.analyses, "truths": self.truths}
        found, used = {}, set[str]()
        for label, parameters in self.points(used):
            filled = filled_in(parts, parameters, used)
            filled["warnings"] = self.warnings
            found[label] = validated(Scenario.model_validate, filled, label or "its scenario")
        for axis in self.grid:
            if not any(used.intersection(values) for _, values in self._levels(axis)):
                raise ConfigError(f"grid.{axis} has no effect: no `$name` refers to what it sets.")
        return found

    def points(self, used: set[str]) -> Iterator[tuple[str, Parameters]]:
        """Each scenario's label and parameters. `used` gains the parameters that others name."""
        for point in product(*map(self._levels, self.grid)):
            parameters = dict(self.parameters)
            for _, values in point:
                parameters |= filled_in(values, parameters, used)
            yield ", ".join(label for label, _ in point), parameters

    def _levels(self, axis: str) -> list[tuple[str, Parameters]]:
        levels = self.grid[axis]
        if isinstance(levels, dict):
            return [(f"{axis}={name}", values) for name, values in levels.items()]
        return [(f"{axis}={as_label(value)}", {axis: value}) for value in levels]


class Simulation(Template):
    replicates: Replicates | Annotated[dict[Label, Replicates], Field(min_length=1)]
    """Trials per scenario, or named sizes for `--size`, of which the first is the default."""
    per_shard: Annotated[int, Field(ge=1)] = 250
    """How many replicates of every scenario one job runs. It changes no result."""

    def replicates_at(self, size: str | None) -> int:
        if isinstance(self.replicates, int):
            return self.replicates
        return self.replicates[size or next(iter(self.replicates))]

    @property
    def sizes(self) -> list[str]:
        return [] if isinstance(self.replicates, int) else list(self.replicates)

    @model_validator(mode="after")
    def _every_scenario_is_valid(self) -> Self:
        count = self.scenario_count
        if not 1 <= count <= MAX_SCENARIOS:
            raise ValueError(f"the grid has {count:,} scenarios; it needs 1 to {MAX_SCENARIOS:,}.")
        try:
            self.scenarios()
        except ConfigError as error:
            raise ValueError(str(error)) from None
        return self


def filled_in(node: Any, parameters: Parameters, used: set[str]) -> Any:
    """A copy in which each `$name` is that parameter's value. Nothing is evaluated."""
    if isinstance(node, dict):
        return {key: filled_in(value, parameters, used) for key, value in node.items()}
    if isinstance(node, list):
        return [filled_in(value, parameters, used) for value in node]
    if not (isinstance(node, str) and (placeholder := _PLACEHOLDER.fullmatch(node))):
        return node
    name = placeholder[1]
    if name not in parameters:
        hint = suggestion(name, parameters) if parameters else "Set it in `grid` or `parameters`."
        raise ConfigError(f"there is no parameter {name!r}. {hint}")
    used.add(name)
    return parameters[name]
