"""The Wald test that several estimates have one true value."""

import math

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.hypotheses.joint_tests import JointTest


def equal_effects(estimates: Floats, covariance: Floats, df: Floats) -> JointTest:
    """Each estimate's variance is uncertain by its own `df`.

    The reference is Welch's (1951) F, in the form that Johansen (1980) gave it for any contrasts.
    With two independent estimates it is Welch's t test; with infinite df, a chi-square.
    """
    count, errors = len(estimates) - 1, np.sqrt(covariance.diagonal())
    if count < 1 or not (np.isfinite(covariance).all() and (errors > 0).all()):
        return JointTest(math.nan, max(count, 1), math.inf)
    rows = np.diff(np.eye(count + 1), axis=0)
    projection = rows.T @ np.linalg.pinv(rows @ covariance @ rows.T, hermitian=True) @ rows
    centred = estimates - estimates[0]
    statistic = max(float(centred @ projection @ centred), 0.0) / count
    noise = float(np.sum((projection @ covariance).diagonal() ** 2 / df))
    size = count * (count + 2)
    return JointTest(
        statistic / (1 + 2 * (count - 1) * noise / size),
        count,
        size / (3 * noise) if noise else math.inf,
    )
