"""Trials of counts and times to event, for tests."""

import numpy as np
import pandas as pd

from trialgap.config.messages import validated
from trialgap.config.trial_settings import TrialSettings
from trialgap.ingest import trial_from_frame

COUNT = {"outcome": "y", "count": {"exposure": "t", "planned": 1}}
TIME = {"outcome": "t", "time_to_event": {"event": "y", "horizon": 1}}


def read(frame, kind, **keys):
    """`kind` is `COUNT` or `TIME`, or keys like theirs."""
    raw = {"subject": "id", "arm": "arm", "control": "A", **kind, **keys}
    settings = validated(TrialSettings.model_validate, raw, source="trial")
    return trial_from_frame(pd.DataFrame({"id": range(len(frame["arm"])), **frame}), settings)


def _subjects(size, ratios, loss, rng):
    arm = np.repeat(np.arange(len(ratios)), size)
    frame = pd.DataFrame({"arm": np.array(list("ABC"))[arm], "x": rng.normal(size=len(arm))})
    frame["site"] = rng.choice(list("pqr"), len(arm))
    frame["t"] = np.minimum(rng.exponential(1 / loss, len(arm)), 1.0)
    frame["why"] = np.where(frame.t < 1, rng.choice(["Harm", "Moved"], len(arm)), None)
    return frame, np.array(ratios)[arm]


def counts(size=100, ratios=(1, 0.5), *, rate=2.0, k=0.5, slope=0.3, loss=0.5, seed=1):
    rng = np.random.default_rng(seed)
    frame, ratio = _subjects(size, ratios, loss, rng)
    frailty = rng.gamma(1 / k, k, len(frame))
    return frame.assign(y=rng.poisson(rate * ratio * np.exp(slope * frame.x) * frailty * frame.t))


def times(size=100, ratios=(1, 0.5), *, rate=1.0, slope=0.3, loss=0.5, seed=1):
    rng = np.random.default_rng(seed)
    frame, ratio = _subjects(size, ratios, loss, rng)
    first = rng.exponential(1 / (rate * ratio * np.exp(slope * frame.x)))
    event = first <= frame.t
    return frame.assign(t=np.minimum(first, frame.t), y=1 * event, why=frame.why.mask(event))
