"""Draw the events of a simulated trial whose outcome is a count or a time to event."""

from dataclasses import replace

import numpy as np

from trialgap.config.simulated_follow_up import SimulatedFollowUp
from trialgap.core.errors import ConfigError
from trialgap.core.follow_up import FollowUp
from trialgap.core.limits import MAX_COUNT
from trialgap.core.trial import Trial


def with_events(trial: Trial, design: SimulatedFollowUp, rng: np.random.Generator) -> Trial:
    """From a trial whose one outcome is each subject's rate."""
    rate, planned = trial.outcome[:, 0], np.full(len(trial.arm), design.planned)
    if len(trial.visits) > 1 or not ((rate >= 0) & (rate * planned < MAX_COUNT)).all():
        raise ConfigError(
            "follow_up: `outcome` must be one variable, a rate of zero or more, with no `missing`."
        )
    time = planned if design.dropout is None else trial.column(design.dropout).values
    time = np.clip(time, 0.0, planned)
    if design.kind == "count":
        count = rng.poisson(rate * time).astype(float)
    else:
        first = rng.standard_exponential(len(rate)) / np.maximum(rate, 1e-300)
        time, count = np.minimum(first, time), 1.0 * (first <= time)
    follow_up = FollowUp(design.kind, time, count, planned, np.zeros(len(rate), bool))
    return replace(trial, outcome=follow_up.outcome, follow_up=follow_up, binary=False)
