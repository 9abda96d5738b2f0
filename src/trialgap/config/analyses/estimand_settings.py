"""The estimands that methods offer."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from trialgap.config.base import Label, Settings
from trialgap.core.errors import suggestion
from trialgap.core.labels import as_label

ScaleName = Literal["outcome", "value", "change", "relative_change"]

_WORDS = ("mean", "proportion", "rate", "hazard")
_KINDS = (*_WORDS, "responder", "quantile", "distribution", "survival", "restricted_mean")
_EXAMPLES = {
    "responder": "{threshold: -0.5, scale: relative_change}",
    "quantile": "0.5",
    "survival": "365",
    "restricted_mean": "365",
}


class OnScale(Settings):
    scale: ScaleName = "outcome"
    """The outcome as recorded, the score itself, its change, or the change over the baseline."""


class Responder(OnScale):
    threshold: float
    """A responder's outcome is at least this good. A halving is a relative change of -0.5."""
    cut: Literal["midway", "threshold"] = "midway"
    """Where imputed values are cut if scores come in steps: between two, or at the threshold."""
    name: Label | None = None
    """Tells several responder rates apart: the results call this one `responder_NAME`."""


class Quantile(OnScale):
    level: Annotated[float, Field(ge=0.001, le=0.999)]
    """The share of subjects below the quantile: 0.5 for the median."""


class ResponderEstimand(Settings):
    responder: Responder
    """The share of subjects who reach a threshold."""


class QuantileEstimand(Settings):
    quantile: Annotated[
        Quantile,
        BeforeValidator(
            lambda given: given if isinstance(given, dict | Quantile) else {"level": given},
            json_schema_input_type=Quantile | float,
        ),
    ]
    """A level such as 0.5, or `{level: 0.5, scale: relative_change}`."""


class DistributionEstimand(Settings):
    distribution: OnScale
    """Each arm's distribution function and the effect at every quantile, drawn in the report."""


class SurvivalEstimand(Settings):
    survival: Annotated[float, Field(gt=0)]
    """The share of subjects who are without an event at this time."""


class RestrictedMeanEstimand(Settings):
    restricted_mean: Annotated[float, Field(gt=0)]
    """The mean time without an event, up to this time."""


_Estimand = (
    Annotated[Literal["mean", "proportion", "rate", "hazard"], Tag("(word)")]
    | Annotated[SurvivalEstimand, Tag("(survival)")]
    | Annotated[RestrictedMeanEstimand, Tag("(restricted_mean)")]
    | Annotated[ResponderEstimand, Tag("(responder)")]
    | Annotated[QuantileEstimand, Tag("(quantile)")]
    | Annotated[DistributionEstimand, Tag("(distribution)")]
)


def _spelled_out(given: Any) -> Any:
    if given in ("distribution", {"distribution": None}):
        return {"distribution": {}}
    if isinstance(given, Settings) or given in _WORDS:
        return given
    if isinstance(given, dict) and len(given) != 1:
        raise ValueError("write each estimand as its own list item, with its keys inside it.")
    kind = str(next(iter(given)) if isinstance(given, dict) else given)
    if kind not in _KINDS:
        raise ValueError(f"unknown estimand {kind!r}. {suggestion(kind, _KINDS)}")
    if kind in _WORDS:
        raise ValueError(f"write `{kind}` alone: it takes no keys.")
    if not isinstance(given, dict):
        raise ValueError(f"write this estimand as `{kind}: {_EXAMPLES[kind]}`.")
    return given


def kind_of(estimand: Any) -> str:
    """Its word, or its one key."""
    if isinstance(estimand, str):
        return estimand
    return str(next(iter(estimand if isinstance(estimand, dict) else vars(estimand))))


def _kind(given: Any) -> str:
    return "(word)" if isinstance(given, str) else f"({kind_of(given)})"


def _offering(forms: Any) -> BeforeValidator:
    """The schema lists only these. Others are still parsed, so a refusal can say what suits."""
    return BeforeValidator(_spelled_out, json_schema_input_type=forms)


EstimandSettings = Annotated[
    _Estimand, Discriminator(_kind), _offering(_Estimand | Literal["distribution"])
]
ScoreEstimand = Annotated[
    _Estimand,
    Discriminator(_kind),
    _offering(
        Literal["mean", "distribution"]
        | ResponderEstimand
        | QuantileEstimand
        | DistributionEstimand
    ),
]
CurveEstimand = Annotated[
    _Estimand,
    Discriminator(_kind),
    _offering(SurvivalEstimand | RestrictedMeanEstimand | QuantileEstimand),
]


def labelled(estimands: list[EstimandSettings]) -> list[tuple[str, EstimandSettings]]:
    """Each estimand with its name in the results. Unnamed responder rates are numbered."""
    labels, unnamed = [], 0
    for estimand in estimands:
        if isinstance(estimand, ResponderEstimand):
            unnamed += estimand.responder.name is None
            ending = estimand.responder.name or (str(unnamed) if unnamed > 1 else None)
            labels.append("responder" if ending is None else f"responder_{ending}")
        elif isinstance(estimand, QuantileEstimand):
            labels.append(f"quantile_{estimand.quantile.level}")
        elif isinstance(estimand, DistributionEstimand):
            labels.append(f"distribution_{estimand.distribution.scale}")
        elif isinstance(estimand, str):
            labels.append(estimand)
        else:
            labels.append(f"{kind_of(estimand)}_{as_label(getattr(estimand, kind_of(estimand)))}")
    return list(zip(labels, estimands, strict=True))


def check_estimands(estimands: list[EstimandSettings]) -> list[EstimandSettings]:
    if estimands and all(isinstance(estimand, DistributionEstimand) for estimand in estimands):
        raise ValueError("there is nothing to test: list `mean`, `responder` or `quantile`.")
    labels = [label for label, _ in labelled(estimands)]
    for label in labels:
        if labels.count(label) > 1:
            raise ValueError(f"two estimands would be called {label!r}. Use a second analysis.")
    return estimands
