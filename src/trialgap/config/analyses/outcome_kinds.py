"""Whether an analysis suits its endpoint's kind of outcome, and if not, what would."""

from collections.abc import Iterator
from itertools import chain

from trialgap.config.analyses import settings_classes
from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.analyses.estimand_settings import kind_of
from trialgap.config.analyses.imputation_settings import ImputationSettings
from trialgap.core.wording import joined

_NAMES = {
    "continuous": "a continuous outcome",
    "binary": "a binary outcome",
    "count": "a count",
    "time_to_event": "a time to event",
}
_KEYS = {"binary": "success", "count": "count", "time_to_event": "time_to_event"}
_ESTIMANDS = {
    "count": ("rate",),
    "time_to_event": ("hazard", "survival", "restricted_mean", "quantile"),
}
_OF_EVENTS = ("rate", "hazard", "survival", "restricted_mean")
_ASSUMPTIONS = ("mar", "jump_to_reference", "copy_reference")
_ONLY_FOR = {
    "model": ("continuous",),
    "earlier_visits": ("binary",),
    "adjust": ("continuous", "binary"),
    "strata": ("continuous", "binary", "time_to_event"),
}
"""Keys of the imputation methods, with the kinds of outcome that have them."""
LARGEST_SHIFT = 5.0
"""Of a log rate or log hazard: a multiple of about 150."""


def outcome_mismatch(settings: AnalysisSettings, kind: str) -> str | None:
    """Why the analysis cannot be made of an outcome of this kind, if it cannot."""
    if kind not in settings.modules:
        return _wrong_method(settings, kind)
    problems = _for_events(settings, kind) if kind in _ESTIMANDS else _for_visits(settings, kind)
    return next(chain(problems, _keys_of_other_kinds(settings, kind)), None)


def _keys_of_other_kinds(settings: AnalysisSettings, kind: str) -> Iterator[str]:
    for key, kinds in _ONLY_FOR.items() if isinstance(settings, ImputationSettings) else ():
        if kind not in kinds and key in vars(settings) and not settings.is_default(key):
            yield (
                f"{key}: this does not apply to {_NAMES[kind]}, only to "
                f"{joined([_NAMES[one] for one in kinds], 'or')}. Remove it; `covariates` always "
                "inform the imputation."
            )


def _wrong_method(settings: AnalysisSettings, kind: str) -> str:
    able = [f"`{name}`" for name, cls in settings_classes().items() if kind in cls.modules]
    text = (
        f"method: {settings.method} needs {joined([_NAMES[one] for one in settings.modules], 'or')}"
        f", and this is {_NAMES[kind]}. Use {joined(able, 'or')}."
    )
    if kind == "continuous":
        return f"{text} Or set the trial's `{_KEYS[next(iter(settings.modules))]}`."
    if kind == "binary" and "continuous" in settings.modules:
        return (
            f"{text} Or drop the trial's `success` to analyse the score; imputation methods then "
            "offer the `responder` estimand."
        )
    return text


def _strategies(settings: AnalysisSettings) -> set[str]:
    plan = settings.after_event
    return {plan} if isinstance(plan, str) else set(plan.values())


def _estimands(settings: AnalysisSettings) -> list[str]:
    """The kinds of those that the plan itself names."""
    if "estimands" not in vars(settings) or settings.is_default("estimands"):
        return []
    return [kind_of(estimand) for estimand in vars(settings)["estimands"]]


def _for_visits(settings: AnalysisSettings, kind: str) -> Iterator[str]:
    if "baseline" in _strategies(settings) and kind != "continuous":
        yield "after_event: `baseline` is for scores. For a binary outcome use `failure`."
    if "failure" in _strategies(settings) and kind != "binary" and not settings.has_responders:
        yield (
            "after_event: `failure` is for a binary outcome or the `responder` estimand of an "
            "imputation method. Set the trial's `success`, or use `baseline` for no change."
        )
    for name in _estimands(settings):
        if name in _OF_EVENTS:
            key = "count" if name == "rate" else "time_to_event"
            yield f"estimands: `{name}` is for {_NAMES[key]}. Set the trial's `{key}`."


def _for_events(settings: AnalysisSettings, kind: str) -> Iterator[str]:
    allowed = {"keep", "failure"} if kind == "time_to_event" else {"keep"}
    for strategy in sorted(_strategies(settings) - allowed):
        yield (
            f"after_event: `{strategy}` does not apply to {_NAMES[kind]}, whose one row does not "
            "say what came after an intercurrent event. End the follow-up there in the data; "
            "`multiple_imputation` can then assume what followed, by reason."
        )
    offered = _ESTIMANDS[kind]
    if kind == "time_to_event":  # A quantile has no variance for Rubin's rules to pool.
        offered = {"cox": offered[:1], "kaplan_meier": offered[1:]}.get(
            settings.method, offered[:3]
        )
    for name in _estimands(settings):
        if name not in offered:
            choice = joined([f"`{one}`" for one in offered], "or")
            yield f"estimands: for {_NAMES[kind]}, {settings.method} offers {choice}, not `{name}`."
    for estimand in vars(settings).get("estimands", ()):
        if kind_of(estimand) == "quantile" and estimand.quantile.scale != "outcome":
            yield "estimands: the quantile of a time to event takes no `scale`."
    if vars(settings).get("interval"):
        yield f"interval: there is no choice of interval for {_NAMES[kind]}. Remove it."
    if settings.method == "kaplan_meier" and settings.covariates:
        yield "covariates: Kaplan–Meier curves are unadjusted. Remove them, or use `cox`."
    if isinstance(settings, ImputationSettings):
        yield from _for_imputed_events(settings, kind)


def _for_imputed_events(settings: ImputationSettings, kind: str) -> Iterator[str]:
    for one in vars(settings).get("assumptions", ()):
        for name in [one] if isinstance(one, str) else [*one.reasons.values(), one.without_event]:
            if name not in _ASSUMPTIONS:
                choice = joined([f"`{known}`" for known in _ASSUMPTIONS], "or")
                yield f"assumptions: `{name}` is for scores. For {_NAMES[kind]} use {choice}."
    delta = vars(settings).get("delta", {})
    if not isinstance(delta, dict) and any(rule.per_visit for rule in delta):
        yield f"delta: {_NAMES[kind]} has no visits for `per_visit`."
    for shift in delta.values() if isinstance(delta, dict) else [rule.shift for rule in delta]:
        if abs(shift) > LARGEST_SHIFT:
            yield (
                f"delta: for {_NAMES[kind]} a shift is the log of a multiple, and {shift:g} is too "
                "large for one. For twice as many events write 0.693."
            )
