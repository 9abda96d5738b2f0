"""Check the columns, arms and visits that an analysis names against a trial, fitting nothing."""

from collections.abc import Callable, Iterator

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.core.errors import ConfigError, TrialgapError
from trialgap.core.labels import find_label, match_label
from trialgap.core.terms import parse_terms
from trialgap.core.trial import Trial

# A key means the same thing in every method and at every depth.
_VALUES = {
    **dict.fromkeys(("covariates", "strata", "instruments"), "column"),
    **dict.fromkeys(("terms", "outcome_models", "response_models"), "term"),
    **dict.fromkeys(("arm", "versus", "experimental", "reference", "placebo"), "arm"),
    **dict.fromkeys(("at", "visit", "earlier_visits"), "visit"),
    "reason": "reason",
}
_KEYS = {
    **dict.fromkeys(("delta", "multiplier", "vary", "gamma"), "arm"),
    **dict.fromkeys(("outcome_models", "response_models"), "arm"),
    **dict.fromkeys(("reasons", "after_event"), "reason"),
}


def find_problems(analysis: AnalysisSettings, trial: Trial) -> list[str]:
    mismatch = analysis.outcome_mismatch(trial.kind)
    problems = [mismatch] if mismatch else []
    for key, kind, label in _mentions(analysis.model_dump(mode="json", exclude={"calibrate"})):
        try:
            _CHECKS[kind](trial, label, key)
        except TrialgapError as error:
            problems.append(str(error) if str(error).startswith(key) else f"{key}: {error}")
    return list(dict.fromkeys(problems))


def columns_used(analysis: AnalysisSettings, trial: Trial) -> list[str]:
    """The trial's columns that the analysis names, as the trial spells them."""
    names, wanted = list(trial.columns), []
    for _, kind, label in _mentions(analysis.model_dump(mode="json", exclude={"calibrate"})):
        if kind == "column":
            wanted.append(label)
        elif kind == "term":
            wanted.extend(name for term in parse_terms([label]) for name in term)
    positions = dict.fromkeys(match_label(name, names) for name in wanted)
    return [names[position] for position in positions if position is not None]


def _mentions(node: object, path: tuple[str, ...] = ()) -> Iterator[tuple[str, str, str]]:
    """Each label in the settings, after its key and its kind."""
    key = path[-1] if path else ""
    if isinstance(node, str) and key in _VALUES:
        yield ".".join(path), _VALUES[key], node
    elif isinstance(node, list):
        for item in node:
            yield from _fields(item, path) if isinstance(item, dict) else _mentions(item, path)
    elif isinstance(node, dict) and key in _KEYS:
        for label, value in node.items():
            yield ".".join(path), _KEYS[key], label
            if isinstance(value, list):
                yield from _mentions(value, path)
    elif isinstance(node, dict):
        yield from _fields(node, path)


def _fields(settings: dict[str, object], path: tuple[str, ...]) -> Iterator[tuple[str, str, str]]:
    for key, value in settings.items():
        yield from _mentions(value, (*path, key))


def _column(trial: Trial, name: str, key: str) -> None:
    if "," in name and match_label(name, list(trial.columns)) is None:
        raise ConfigError(f"there is no column {name!r}. Several need brackets: [{name}].")
    if name.casefold() not in (trial.arm_name.casefold(), trial.visit_name.casefold()):
        trial.column(name)


def _term(trial: Trial, text: str, key: str) -> None:
    for term in parse_terms([text]):
        for name in term:
            _column(trial, name, key)


def _visit(trial: Trial, label: str, key: str) -> None:
    if label != "all":
        trial.visit_index(label, key)


def _reason(trial: Trial, label: str, key: str) -> None:
    if trial.events is None:
        raise ConfigError("reasons need the trial's `events`.")
    find_label(label, trial.events.reasons, kind="reason", key=key)


_CHECKS: dict[str, Callable[[Trial, str, str], object]] = {
    "column": _column,
    "term": _term,
    "arm": Trial.arm_index,
    "visit": _visit,
    "reason": _reason,
}
