"""Check the columns, arms and visits that an analysis names against a trial, fitting nothing."""

from collections.abc import Callable, Iterator

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.analyses.outcome_kinds import outcome_mismatch
from trialgap.config.mentions import columns_named, mentions
from trialgap.config.plan import Plan
from trialgap.core.errors import ConfigError, TrialgapError, listing
from trialgap.core.labels import find_label, match_label
from trialgap.core.terms import parse_terms
from trialgap.core.trial import Trial
from trialgap.ingest.idle_keys import COVARIATE_KEYS


def find_problems(analysis: AnalysisSettings, trial: Trial) -> list[str]:
    mismatch = outcome_mismatch(analysis, trial.kind)
    problems = [mismatch] if mismatch else []
    for key, kind, label in mentions(analysis):
        try:
            _CHECKS[kind](trial, label, key)
        except TrialgapError as error:
            problems.append(str(error) if str(error).startswith(key) else f"{key}: {error}")
    return list(dict.fromkeys(problems))


def unused_covariates(plan: Plan, trial: str) -> Iterator[str]:
    """Remarks on keys that say how to read a column which none of the trial's analyses uses."""
    endpoints = {one: plan.settings_of(one) for one in plan.endpoints() if one.trial == trial}
    used = {name for settings in endpoints.values() for _, name in settings.roles()}
    for endpoint, settings in endpoints.items():
        for analysis in plan.analyses_of(endpoint):
            used.update(columns_named(plan.analyses[analysis], settings))
    for key in COVARIATE_KEYS:
        listed = dict.fromkeys(name for one in endpoints.values() for name in getattr(one, key))
        if idle := [name for name in listed if match_label(name, sorted(used)) is None]:
            yield f"`{key}` lists {listing(idle)}, which no analysis uses."


def _column(trial: Trial, name: str, key: str) -> None:
    if name.casefold() not in (trial.arm_name.casefold(), trial.visit_name.casefold()):
        trial.column(name)


def _term(trial: Trial, text: str, key: str) -> None:
    for term in parse_terms([text]):
        for name in term:
            _column(trial, name, key)


def _visit(trial: Trial, label: str, key: str) -> None:
    if label not in ("all", "average"):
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
