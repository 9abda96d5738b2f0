"""A guess written out as a commented plan."""

import math
import re

import yaml

from trialgap.config.trial_settings import TrialSettings
from trialgap.ingest.guess import Guess

CONFIRM = "# CONFIRM:"
_BARE = re.compile(r"[A-Za-z_][\w./-]*( [\w./-]+)*|\.\./[\w./-]+|-?(0|[1-9][0-9]{0,14})", re.ASCII)
_OPTIONAL = {
    "subject": "COLUMN",
    "visit": "COLUMN",
    "baseline": "COLUMN",
    "categorical": "[COLUMN]",
    "missing_covariates": "mean_and_indicator",
    "events": "{visit: COLUMN, reason: COLUMN}",
}
_CONTINUOUS = """\
  primary:
    # The mixed model for repeated measures, which takes outcomes to be missing at random.
    method: mmrm
    covariates: {covariates}

  sensitivity:
    # Does the conclusion hold if subjects who drop out fare like the control arm?
    method: distributional
    covariates: {covariates}
    assumptions: [mar, jump_to_reference]
"""
_BINARY = """\
  complete_cases:
    method: complete_case

  imputed:
    # Takes outcomes to be missing at random, given the covariates.
    method: multiple_imputation
    covariates: {covariates}
"""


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
    for key, value in guess.settings.items():
        entry = f"# {key}:" if value is None else f"{key}: {_flow(value)}"
        doubt = f"  {CONFIRM} {guess.doubts[key]}" if key in guess.doubts else ""
        lines += [f"    # {_meaning(key)}", f"    {entry}{doubt}"]
    lines += ["", "    # Optional keys:"]
    for key, example in _OPTIONAL.items():
        if key not in guess.settings:
            lines += [f"    # {_meaning(key)}", f"    # {key}: {example}"]
    analyses = _BINARY if "success" in guess.settings else _CONTINUOUS
    return "\n".join([*lines, "", "analyses:", analyses.format(covariates=_flow(guess.covariates))])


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
