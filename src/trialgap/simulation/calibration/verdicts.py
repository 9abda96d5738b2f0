"""What a row of the calibration table means, in a sentence."""

from collections.abc import Mapping
from typing import Any

from scipy.special import betaincinv

from trialgap.core.outputs import Note
from trialgap.core.record import is_ratio
from trialgap.core.wording import (
    arms_tested,
    assumption_name,
    estimand_name,
    hypothesis_name,
    level_name,
    measure_name,
    percent,
    procedure_name,
    visit_name,
)

Row = Mapping[str, Any]

LEVEL_METRICS = {"boundary": "type_1_error", "other_margin": "type_1_error_at_other_margin"}
_TAIL = 0.025
_TOLERABLE = 2.0
"""A level is said to hold only if an error rate this many times as high is ruled out."""


def level_verdict(row: Row) -> Note:
    """Whether a type I error agrees with its test's level."""
    side = " at its favourable margin" if row["hypothesis"] == "other_margin" else ""
    test = f"{hypothesis_name(row['test'])} test of {_about(row)}{side}"
    if row["replicates"] == 0:
        text = (
            f"The level of the {test} is unchecked: no trial like this one lies on the edge of its "
            "null hypothesis. The margin may be wider than the outcome allows."
        )
        return Note(text, warning=True)
    if row["failed"] == row["replicates"]:
        return Note(f"The level of the {test} is unchecked: every replicate failed.", warning=True)
    (lower, upper), alpha = _interval(row), row["alpha"]
    if lower > alpha:
        finding = "exceeds its level, so its p-value is too small"
    elif upper < alpha:
        finding = "is conservative, so its p-value errs on the large side"
    elif upper < _TOLERABLE * alpha:
        finding = "holds its level, within Monte Carlo error"
    else:
        finding = "cannot be judged without more replicates"
    text = (
        f"On trials like this one, the {test} {finding}. It rejected a true null hypothesis in "
        f"{_rate(row)}, at a nominal {100 * alpha:g}%."
    )
    if row["failed"]:
        text += f" Another {row['failed']} could not be analysed."
    return Note(text, warning=lower > alpha)


def shortfall(row: Row, confidence: float) -> list[Note]:
    """A warning if intervals cover too seldom."""
    if row["failed"] == row["replicates"] or _interval(row)[1] >= confidence:
        return []
    text = (
        f"On trials like this one, the {level_name(confidence)} interval for {_about(row)} held "
        f"the true value in only {_rate(row)}."
    )
    return [Note(text, warning=True)]


def _about(row: Row) -> str:
    details = [assumption_name(row["assumption"]), estimand_name(row["estimand"])]
    details += [f"at {visit_name(row['visit'])}", procedure_name(row["procedure"])]
    details += [f"{key} {row[key]:g}" for key in ("margin", "retention") if row[key] >= 0]
    details += [measure_name(row["measure"])] * is_ratio(row["measure"])
    arms = arms_tested(row["arm"], row["versus"])
    return f"{arms} ({', '.join(filter(None, details))})"


def _rate(row: Row) -> str:
    lower, upper = _interval(row)
    return (
        f"{percent(row['value'], 1)} of {row['replicates'] - row['failed']} simulated trials "
        f"(95% interval {percent(lower, 1)} to {percent(upper, 1)})"
    )


def _interval(row: Row) -> tuple[float, float]:
    """Clopper and Pearson's."""
    trials = row["replicates"] - row["failed"]
    hits = round(row["value"] * trials)
    lower = float(betaincinv(hits, trials - hits + 1, _TAIL)) if hits else 0.0
    upper = float(betaincinv(hits + 1, trials - hits, 1 - _TAIL)) if hits < trials else 1.0
    return lower, upper
