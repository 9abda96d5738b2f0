"""The columns, arms, visits and reasons that an analysis names."""

from collections.abc import Iterator

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.trial_settings import TrialSettings
from trialgap.core.labels import match_label
from trialgap.core.terms import parse_terms

# A key means the same thing in every method and at every depth.
_VALUES = {
    **dict.fromkeys(("covariates", "strata", "instruments"), "column"),
    **dict.fromkeys(("terms", "outcome_models", "response_models"), "term"),
    **dict.fromkeys(("arm", "versus", "experimental", "reference", "placebo"), "arm"),
    **dict.fromkeys(("at", "visit", "earlier_visits", "average"), "visit"),
    "reason": "reason",
}
_KEYS = {
    **dict.fromkeys(("delta", "multiplier", "vary", "gamma", "reference", "doses"), "arm"),
    **dict.fromkeys(("outcome_models", "response_models"), "arm"),
    **dict.fromkeys(("reasons", "after_event"), "reason"),
}


def mentions(analysis: AnalysisSettings) -> Iterator[tuple[str, str, str]]:
    """Each label in the settings, after its key and its kind."""
    plain = analysis.model_dump(mode="json", exclude={"calibrate", "contrasts"})
    for key, kind, label in _mentions(plain):
        if key != "tests.arm" or match_label(label, list(analysis.contrasts)) is None:
            yield key, kind, label
    for name, weights in analysis.contrasts.items():
        yield from ((f"contrasts.{name}", "arm", label) for label in weights)


def columns_named(
    analysis: AnalysisSettings, trial: TrialSettings, *, subgroups: bool = True
) -> tuple[str, ...]:
    """The columns that the analysis needs besides those that every reading of the trial has.

    Its own stages do without the `subgroups`, so that asking for one reruns none of them.
    """
    names = set(analysis.subgroups if subgroups else ())
    for _, kind, label in mentions(analysis):
        if kind == "column":
            names.add(label)
        elif kind == "term":
            names.update(name for term in parse_terms([label]) for name in term)
    return tuple(sorted(names - {trial.arm, trial.visit or "visit", trial.baseline_name}))


def _mentions(node: object, path: tuple[str, ...] = ()) -> Iterator[tuple[str, str, str]]:
    key = path[-1] if path else ""
    if isinstance(node, str) and key in _VALUES:
        yield ".".join(path), _VALUES[key], node
    elif isinstance(node, list):
        for item in node:
            yield from _fields(item, path) if isinstance(item, dict) else _mentions(item, path)
    elif isinstance(node, dict) and key in _KEYS:
        for label, value in node.items():
            yield ".".join(path), _KEYS[key], label
            if isinstance(value, list) or key == "reference":
                yield from _mentions(value, path)
    elif isinstance(node, dict):
        yield from _fields(node, path)


def _fields(settings: dict[str, object], path: tuple[str, ...]) -> Iterator[tuple[str, str, str]]:
    for key, value in settings.items():
        yield from _mentions(value, (*path, key))
