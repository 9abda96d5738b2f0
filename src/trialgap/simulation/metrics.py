"""Performance over replicates, each measure with its Monte Carlo standard error.

The error of a smooth function of means is the standard deviation of its influence values over
the root of their number, which assumes no normal law for the estimates.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trialgap.core.arrays import Bools, Floats


class Metric(NamedTuple):
    metric: str
    value: float
    mc_se: float


def rate(name: str, events: Bools) -> Metric:
    """With no events, or nothing else, the error is that of half an event rather than zero."""
    share, least = float(events.mean()), 0.5 / len(events)
    bounded = min(max(share, least), 1 - least)
    return Metric(name, share, math.sqrt(bounded * (1 - bounded) / len(events)))


def estimate_metrics(
    estimate: Floats, se: Floats, lower: Floats, upper: Floats, truth: float | None
) -> Iterator[Metric]:
    """Needs two replicates or more."""
    yield _mean("mean_estimate", estimate)
    if truth is not None:
        yield _mean("bias", estimate - truth)
        if truth != 0:
            yield _mean("relative_bias", estimate / truth - 1)
        yield _mean("mean_squared_error", (estimate - truth) ** 2)
        yield rate("coverage", (lower <= truth) & (truth <= upper))
    squares = (estimate - estimate.mean()) ** 2 * len(estimate) / (len(estimate) - 1)
    true_variance, estimated = _mean("true_variance", squares), _mean("estimated_variance", se**2)
    yield from (true_variance, estimated, _mean("mean_se", se))
    if true_variance.value > 0:
        ratio = estimated.value / true_variance.value
        influence = (se**2 - ratio * squares) / true_variance.value
        yield _mean("variance_ratio", influence)._replace(value=ratio)
    if np.isfinite(upper - lower).all():
        yield _mean("interval_length", upper - lower)


def _mean(name: str, values: Floats) -> Metric:
    return Metric(name, float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values)))
