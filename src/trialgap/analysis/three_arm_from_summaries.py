"""The three-arm tests from published summaries: each arm's mean, SD and count."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from trialgap.analysis.three_arm_answers import hypotheses_of
from trialgap.analysis.three_arm_notes import caveats
from trialgap.config.messages import validated
from trialgap.config.three_arm_settings import Procedure
from trialgap.config.three_arm_summaries import ThreeArmSummaries
from trialgap.core.record import ArmEstimates, noise_for_independent_arms
from trialgap.hypotheses.differences import Decision
from trialgap.hypotheses.fieller import Ratio
from trialgap.hypotheses.retention_tests import Roles, retained_fraction, three_arm_test


@dataclass(frozen=True)
class ThreeArmSummaryResult:
    assay_sensitivity: Decision
    retention: Decision
    """Its `reject` is the conclusion of non-inferiority, which needs assay sensitivity."""
    retained_fraction: Ratio
    """(E − P) / (R − P), with Fieller's confidence set at level 1 − 2 alpha."""
    rho: float
    """The correlation of the two statistics."""
    power: float = math.nan
    """Hierarchical procedures: the first test's power by the normal formula."""
    worst_case_error: float = math.nan
    """Hierarchical procedures: the largest large-sample familywise error at `rho`."""
    notes: tuple[str, ...] = ()


def three_arm_from_summaries(
    means: Sequence[float],
    sds: Sequence[float],
    counts: Sequence[int],
    *,
    retention: float | None = None,
    margin: float | None = None,
    procedure: Procedure = "welch",
    better: Literal["higher", "lower"] = "higher",
    alpha: float = 0.025,
) -> ThreeArmSummaryResult:
    """Test assay sensitivity and then non-inferiority, as `type: three_arm` does on complete cases.

    Each sequence is in the order experimental, reference, placebo. Give either `retention` (θ, for
    E − θR − (1 − θ)P > 0) or a fixed `margin`. Raises ConfigError on impossible input.

    >>> asthma = three_arm_from_summaries(
    ...     (4.32, 4.86, 3.14), (1.16, 1.03, 0.97), (35, 19, 20), retention=0.5
    ... )
    >>> round(asthma.retention.statistic, 3), asthma.retention.reject
    (1.263, False)
    """
    arguments = {
        "means": list(means),
        "sds": list(sds),
        "counts": list(counts),
        "retention": retention,
        "margin": margin,
        "procedure": procedure,
        "better": better,
        "alpha": alpha,
    }
    given = validated(ThreeArmSummaries.model_validate, arguments, source="three-arm summaries")
    sizes = np.array(given.counts, dtype=float)
    variances = np.square(given.sds) / sizes
    record = ArmEstimates(
        np.array(given.means),
        np.diag(variances),
        sizes,
        variance_noise=noise_for_independent_arms(variances, sizes - 1),
    )
    hypotheses = hypotheses_of(given, Roles(0, 1, 2), given.direction)
    result = three_arm_test(record, hypotheses)
    return ThreeArmSummaryResult(
        result.assay_sensitivity,
        result.retention,
        retained_fraction(record, hypotheses),
        result.rho,
        result.power,
        result.worst_case_error(hypotheses.alpha),
        tuple(note.text for note in caveats(record, hypotheses, result, "ERP")),
    )
