"""What a reader of a three-arm test must be told, in words."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from trialgap.core.outputs import Note
from trialgap.core.record import ArmEstimates
from trialgap.core.wording import number, p_value
from trialgap.hypotheses.fieller import Ratio
from trialgap.hypotheses.hierarchical import TOLERATED_EXCESS, lowered_critical_value
from trialgap.hypotheses.retention_tests import Hypotheses, Roles, ThreeArmResult, as_tested

_POOLING_TOLERANCE = 0.1
_FEW_EVENTS = 5
_CLOSE_CALL = 2.0


def caveats(
    record: ArmEstimates, hypotheses: Hypotheses, result: ThreeArmResult, arms: Sequence[str]
) -> list[Note]:
    notes = []
    if not result.assay_sensitivity.reject:
        notes.append(_no_assay_sensitivity(hypotheses, result, arms))
    if hypotheses.procedure == "hierarchical" and not math.isnan(result.rho):
        notes.append(_worst_case(hypotheses, result))
    if hypotheses.procedure == "pooled":
        notes += _doubtful_pooling(record, hypotheses)
    if hypotheses.bootstrap_power and result.assay_sensitivity.reject:
        notes += _close_call(record, hypotheses, result)
    return notes


def proportion_caveats(record: ArmEstimates, roles: Roles) -> list[Note]:
    if record.profile is not None:
        return []
    notes = [
        Note(
            "Three-arm tests of proportions use the method's own variance at the estimated "
            "proportions (Wald's), not a score variance; `interval` does not apply to them."
        )
    ]
    shares, sizes = record.estimate[list(roles)], record.subjects[list(roles)]
    if (np.minimum(shares, 1 - shares) * sizes).min() < _FEW_EVENTS:
        text = (
            f"An arm of the three-arm test has fewer than {_FEW_EVENTS} successes or failures. "
            "Its variance is taken to be at least that of two, but the test may still reject too "
            "often."
        )
        notes.append(Note(text, warning=True))
    return notes


def confidence_set(ratio: Ratio, shown: Callable[[float], str] = lambda end: number(end, 3)) -> str:
    if math.isnan(ratio.lower):
        return "undefined"
    if ratio.excluded:
        return f"unbounded, all but {' to '.join(map(shown, ratio.excluded))}"
    if math.isinf(ratio.lower):
        return "unbounded"
    return f"{shown(ratio.lower)} to {shown(ratio.upper)}"


def _no_assay_sensitivity(
    hypotheses: Hypotheses, result: ThreeArmResult, arms: Sequence[str]
) -> Note:
    experimental, reference, placebo = (arms[arm] for arm in hypotheses.roles)
    by = f" by more than {hypotheses.margin:g}" if hypotheses.margin else ""
    first = result.assay_sensitivity.p_value
    evidence = "the test cannot be made" if math.isnan(first) else f"p-value {p_value(first)}"
    return Note(
        f"Assay sensitivity is not shown: the trial does not establish that the reference "
        f"({reference}) is better than placebo ({placebo}){by} ({evidence}, against "
        f"{hypotheses.alpha:g}). Without that, there is no proven effect to retain, so "
        f"non-inferiority of the experimental arm ({experimental}) is not concluded. The retention "
        "statistic and its p-value are shown for information only.",
        warning=True,
    )


def _worst_case(hypotheses: Hypotheses, result: ThreeArmResult) -> Note:
    worst = result.worst_case_error(hypotheses.alpha)
    exceeds = worst > TOLERATED_EXCESS * hypotheses.alpha
    text = (
        "The hierarchical procedure estimates the power of its first test. At this trial's "
        f"correlation (ρ = {number(result.rho, 3)}), its worst-case familywise error is "
        f"{number(worst)} in large samples, against a nominal {hypotheses.alpha:g}."
    )
    advice = " It does not hold its level; `hierarchical_calibrated` does." if exceeds else ""
    return Note(text + advice, warning=exceeds)


def _doubtful_pooling(record: ArmEstimates, hypotheses: Hypotheses) -> list[Note]:
    pooled = as_tested(record, hypotheses)
    pairs = [
        (pooled.contrast(weights).se, record.contrast(weights).se)
        for weights in hypotheses.weights(len(record.estimate))
    ]
    if all(abs(common - own) <= _POOLING_TOLERANCE * own for common, own in pairs):
        return []
    first, second = (f"from {number(own)} to {number(common)}" for common, own in pairs)
    text = (
        "The pooled test assumes that the three arms share one variance, which is doubtful here: "
        f"pooling moves the first test's standard error {first}, and the second's {second}. "
        "`welch` does not assume it."
    )
    return [Note(text, warning=True)]


def _close_call(record: ArmEstimates, hypotheses: Hypotheses, result: ThreeArmResult) -> list[Note]:
    """Warn if the Monte Carlo error of the bootstrap power could reverse the decision."""
    if record.replicates is None or math.isnan(result.power):
        return []
    error = math.sqrt(result.power * (1 - result.power) / len(record.replicates))
    powers = np.clip(result.power + _CLOSE_CALL * error * np.array([-1.0, 1.0]), 0.0, 1.0)
    probits = special.ndtri(powers) + result.shift
    low, high = lowered_critical_value(probits, result.rho, hypotheses.alpha)
    if not low < result.retention.statistic <= high:
        return []
    text = (
        f"The bootstrap estimate of power ({number(result.power)} ± {number(error, 3)}) is too "
        "rough to settle the retention test, so another seed could change it. Use more replicates."
    )
    return [Note(text, warning=True)]
