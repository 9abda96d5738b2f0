"""A guess written out as a commented plan."""

import math
import re
from collections.abc import Iterator

import yaml

from trialgap.config.trial_settings import TrialSettings
from trialgap.ingest.guess import Guess

CONFIRM = "# CONFIRM:"
CHOOSE = "delete those that are not in the analysis plan, and their analyses."
_UNADJUSTED = "add the baseline; where it has gaps, set `missing_covariates` or `leave_out` too."
_BARE = re.compile(r"[A-Za-z_][\w./-]*( [\w./-]+)*|\.\./[\w./-]+|-?(0|[1-9][0-9]{0,14})", re.ASCII)
_OPTIONAL = {
    "subject": "COLUMN",
    "visit": "COLUMN",
    "baseline": "COLUMN",
    "categorical": "[COLUMN]",
    "missing_covariates": "mean_and_indicator",
    "events": "{visit: COLUMN, reason: COLUMN}",
}
# Each analysis's name, the reason for it, and its keys.
_CONTINUOUS: dict[str, tuple[str, dict[str, object]]] = {
    "primary": (
        "The mixed model for repeated measures, which takes outcomes to be missing at random.",
        {"method": "mmrm", "covariates": None},
    ),
    "sensitivity": (
        "Does the conclusion hold if subjects who drop out fare like the control arm?",
        {
            "method": "distributional",
            "covariates": None,
            "assumptions": ["mar", "jump_to_reference"],
        },
    ),
}
_BINARY: dict[str, tuple[str, dict[str, object]]] = {
    "complete_cases": ("Leaves out the subjects with no outcome.", {"method": "complete_case"}),
    "imputed": (
        "Takes outcomes to be missing at random, given the covariates.",
        {"method": "multiple_imputation", "covariates": None},
    ),
}
_TIME_TO_EVENT: dict[str, tuple[str, dict[str, object]]] = {
    "primary": (
        "Cox's model, which takes censoring to be at random.",
        {"method": "cox", "covariates": None},
    ),
    "sensitivity": (
        "Does the conclusion hold if subjects who drop out take the control arm's hazard?",
        {
            "method": "multiple_imputation",
            "covariates": None,
            "assumptions": ["mar", "jump_to_reference"],
        },
    ),
}


def write_draft(guess: Guess, title: str) -> str:
    lines = [
        "# A draft plan. Settle each line marked CONFIRM and delete the mark, then run",
        "# `trialgap check` to see how the data were understood, and `trialgap run`.",
        "",
        f"title: {_flow(title)}",
        "seed: 1",
        "",
        "trials:",
        "  main:",
    ]
    for key in guess.settings:
        lines += [f"    # {_meaning(key)}", f"    {_entry(guess, key)}"]
    lines += ["", "    # Optional keys:"]
    for key, example in _OPTIONAL.items():
        if not any(key in one.settings for one in (guess, *guess.endpoints.values())):
            lines += [f"    # {_meaning(key)}", f"    # {key}: {example}"]
    if guess.endpoints:
        lines += ["", f"    # {_meaning('endpoints')}", f"    endpoints:  {CONFIRM} {CHOOSE}"]
    for name, endpoint in guess.endpoints.items():
        lines.append(f"      {_flow(name)}:")
        lines += [f"        {_entry(endpoint, key)}" for key in endpoint.settings]
    lines += ["", "analyses:"]
    for position, (name, endpoint) in enumerate((guess.endpoints or {"": guess}).items()):
        lines += _analyses(name, endpoint, explained=position == 0)
    return "\n".join(lines)


def _entry(guess: Guess, key: str) -> str:
    value = guess.settings[key]
    entry = f"# {key}:" if value is None else f"{key}: {_flow(value)}"
    return f"{entry}  {CONFIRM} {guess.doubts[key]}" if key in guess.doubts else entry


def _analyses(endpoint: str, guess: Guess, *, explained: bool) -> Iterator[str]:
    plain = _TIME_TO_EVENT if "time_to_event" in guess.settings else _CONTINUOUS
    for name, (reason, keys) in (_BINARY if "success" in guess.settings else plain).items():
        yield f"  {_flow(f'{endpoint}_{name}' if endpoint else name)}:"
        if explained:
            yield f"    # {reason}"
        if endpoint:
            yield f"    endpoint: {_flow(endpoint)}"
        for key, value in keys.items():
            line = f"    {key}: {_flow(guess.covariates if key == 'covariates' else value)}"
            unadjusted = (
                key == "covariates" and guess.settings.get("baseline") and not guess.covariates
            )
            yield f"{line}  {CONFIRM} {_UNADJUSTED}" if unadjusted else line
        yield ""


def _meaning(key: str) -> str:
    return TrialSettings.model_fields[key].description or ""


def _flow(value: object) -> str:
    """A value as YAML on one line, quoted wherever it could be read as anything else."""
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_flow(key)}: {_flow(item)}' for key, item in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_flow, value))}]"
    if not isinstance(value, str):
        return "null" if value is None else str(value).lower()
    if _BARE.fullmatch(value) and value.lower() not in ("null", "true", "false"):
        return value
    return yaml.safe_dump(value, default_style='"', allow_unicode=True, width=math.inf).strip()
