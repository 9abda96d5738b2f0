"""A family of hypotheses that share one level, and the procedure that shares it out."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.analyses.imputation_settings import AssumptionName, name_of
from trialgap.config.base import Alpha, Label, Settings
from trialgap.core.errors import listing, suggestion
from trialgap.core.labels import match_label

_ROUNDING = 1e-9


def _fraction(value: object) -> object:
    """Thirds have no decimal that adds up to 1."""
    parts = re.fullmatch(r"(\d{1,9}) */ *([1-9]\d{0,8})", value) if isinstance(value, str) else None
    return int(parts[1]) / int(parts[2]) if parts else value


Share = Annotated[
    float, Field(ge=0, le=1), BeforeValidator(_fraction, json_schema_input_type=float | str)
]


class Hypothesis(Settings):
    """One row of `tests.csv`: its analysis, and as many other keys as tell it from the rest."""

    analysis: Label
    """The analysis that tests it."""
    arm: Label | None = None
    """The arm under test, or the name of a contrast."""
    versus: Label | None = None
    """The arm that it is compared with."""
    visit: Label | None = None
    """The visit, or an average, named as in the results."""
    estimand: Label | None = None
    """The estimand, named as in the results."""
    assumption: Label | None = None
    """Which of the analysis's `assumptions` is the planned one."""
    test: Label | None = None
    """The kind of test, such as `non_inferiority`."""
    measure: Label | None = None
    """The measure that is tested."""
    margin: float | None = None
    """The test's margin; 0 for a test that has none."""
    retention: float | None = None
    """The fraction that a three-arm test must retain."""
    weight: Share | None = None
    """In a graph: its share of `alpha` at the start, such as 0.5 or 1/3. By default, 0."""
    passes_to: dict[Label, Share] = Field(default_factory=dict)
    """In a graph: the share of its level that each other hypothesis gets once it is rejected."""

    def mismatch(self, analyses: Mapping[str, AnalysisSettings]) -> str | None:
        """Why it cannot be one test of its analysis, as far as the plan alone can tell."""
        if self.analysis not in analyses:
            return f"there is no analysis {self.analysis!r}. {suggestion(self.analysis, analyses)}"
        analysis, wanted = analyses[self.analysis], self.assumption
        offered = assumptions_listed(analysis)
        if wanted is None and len(offered) > 1:
            return f"it is ambiguous. Add its `assumption`: one of {listing(offered)}."
        if wanted and offered and match_label(wanted, offered) is None:
            return f"{self.analysis!r} has no assumption {wanted!r}. {suggestion(wanted, offered)}"
        if not offered and wanted != "mar" and wanted in get_args(AssumptionName):
            return f"`method: {analysis.method}` has no assumption {wanted!r}. Remove `assumption`."
        return None


def assumptions_listed(analysis: AnalysisSettings) -> list[str]:
    """Empty where the method has one assumption, which it names itself."""
    return [name_of(one) for one in getattr(analysis, "assumptions", [])]


class Family(Settings):
    procedure: Literal["fixed_sequence", "holm", "hochberg", "dunnett", "graph"]
    """How the level is shared out. `dunnett` is for the arms of one analysis."""
    hypotheses: Annotated[dict[Label, Hypothesis], Field(min_length=1)]
    """The hypotheses, by name, in order."""
    alpha: Alpha = 0.025
    """The one-sided familywise level. It replaces the levels of the tests themselves."""
    step_down: bool = False
    """For `dunnett`: drop each rejected hypothesis before testing the rest."""

    def analyses(self) -> list[str]:
        return list(dict.fromkeys(one.analysis for one in self.hypotheses.values()))

    @model_validator(mode="after")
    def _keys_fit_procedure(self) -> Self:
        if self.step_down and self.procedure != "dunnett":
            raise ValueError(f"`step_down` has no effect on `procedure: {self.procedure}`.")
        if self.procedure == "dunnett" and len(self.analyses()) > 1:
            raise ValueError(
                f"`dunnett` needs the correlation of its tests, and that between the analyses "
                f"{listing(self.analyses())} is not known. Use `holm` or `graph`."
            )
        for name, one in self.hypotheses.items():
            if self.procedure != "graph" and (one.weight is not None or one.passes_to):
                raise ValueError(
                    f"{name!r} has a `weight` or `passes_to`, which `procedure: {self.procedure}` "
                    "does not use. Remove them, or use `procedure: graph`."
                )
        return self

    @model_validator(mode="after")
    def _graph_is_valid(self) -> Self:
        if self.procedure != "graph":
            return self
        _require_at_most_one("the weights", [one.weight or 0 for one in self.hypotheses.values()])
        for name, one in self.hypotheses.items():
            _require_at_most_one(f"the shares that {name!r} passes on", [*one.passes_to.values()])
            for heir in one.passes_to:
                if heir == name:
                    raise ValueError(f"{name!r} passes its level to itself. Name another.")
                if heir not in self.hypotheses:
                    hint = suggestion(heir, self.hypotheses)
                    raise ValueError(f"{name!r} passes to {heir!r}, which is not listed. {hint}")
        reached = [name for name, one in self.hypotheses.items() if one.weight]
        for name in reached:
            heirs = self.hypotheses[name].passes_to
            reached += [heir for heir in heirs if heirs[heir] and heir not in reached]
        if unreached := [name for name in self.hypotheses if name not in reached]:
            raise ValueError(
                f"{listing(unreached)} could never be tested. Give each a `weight`, or name it in "
                "the `passes_to` of a hypothesis that can be."
            )
        return self


def _require_at_most_one(what: str, shares: list[float]) -> None:
    if sum(shares) > 1 + _ROUNDING:
        raise ValueError(
            f"{what} add up to {sum(shares):.10g}, which would spend more than `alpha`. They may "
            "add up to 1 at most; write a third as 1/3."
        )
