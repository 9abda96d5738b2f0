"""Every method on every kind of outcome that it takes, with one small trial of each kind."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from trialgap.analysis.steps import run_step
from trialgap.analysis.testing import run_tests
from trialgap.config.analyses import parse_analysis, settings_classes
from trialgap.config.base import Stage
from trialgap.config.mentions import columns_named
from trialgap.config.messages import validated
from trialgap.config.trial_settings import TrialSettings
from trialgap.ingest import trial_from_frame
from trialgap.methods.context import Context

SCORES = ["y1", "y2", "y3"]
SUCCESSES = ["s1", "s2", "s3"]
_VISITS = {"visits": [1, 2, 3], "times": [1, 2, 6], "events": {"visit": "onset", "reason": "why"}}
_LOSS = {"events": {"reason": "why_lost"}}
ROLES = {"subject": "id", "arm": "arm", "control": "A"}
ENDPOINTS = {
    "continuous": {"outcome": SCORES, "baseline": "y0", **_VISITS},
    "binary": {"outcome": SUCCESSES, "baseline": "s0", "success": 1, **_VISITS},
    "count": {"outcome": "count", "count": {"exposure": "followed", "planned": "end"}, **_LOSS},
    "time_to_event": {"outcome": "time", "time_to_event": {"event": "had", "horizon": 1}, **_LOSS},
}

QUICK = {"covariates": ["x"], "bootstrap": 20, "imputations": 10, "models": 5, "instruments": "z"}
"""What an analysis starts from, where its method has the key."""
_EXCEPT = {
    "change_score": {"covariates": []},
    "conditional_mean": {"imputations": "exact"},
    "empirical_likelihood": {"covariates": ["x", "z"]},  # with one, both `constraints` are alike
    "kaplan_meier": {"covariates": []},
    "nonignorable": {"variance": "profile"},
    "two_stage": {"imputations": 2, "multiplier": {"B": 0.8}, "tipping_point": False},
}


def subjects(size=30):
    """Three arms. Some subjects leave, some miss a visit, and some stay on after a rescue."""
    rng = np.random.default_rng(0)
    arm = np.arange(3 * size) % 3
    n = len(arm)
    x, z, u, base = rng.standard_normal((4, n))
    frame = pd.DataFrame({"id": range(100, 100 + n), "arm": np.array(list("ABC"))[arm]})
    frame = frame.assign(x=x + 3, z=z, u=u, site=np.array(list("pqr"))[np.arange(n) // 3 % 3])
    walk = np.cumsum(rng.normal(0.2 * arm, 1, (3, n)), axis=0)
    scores = 20 + 2 * (walk + x + 1.5 * x**2 + 2 * z + 2 * u + base).T
    first = np.where(rng.random(n) < 0.4, rng.integers(1, 3, n), 3)
    stays = rng.random(n) < 0.35
    scores[(np.arange(3) >= first[:, None]) & ~stays[:, None]] = np.nan
    scores[::11, 0] = np.nan
    frame["y0"], frame[SCORES] = 20 + 2 * base, scores
    frame["s0"] = 1.0 * (base > 0)
    frame[SUCCESSES] = np.where(np.isnan(scores), np.nan, scores + rng.normal(0, 4, (n, 3)) > 24)
    frame["onset"] = np.where(first < 3, first + 1, np.nan)
    frame["why"] = np.where(first < 3, np.where(stays, "rescue", "left"), None)

    rate = 1.5 * np.exp(0.3 * x - 0.2 * arm)
    followed, event = np.minimum(rng.exponential(2.5, n), 1.0), rng.exponential(1 / rate)
    frame["count"] = rng.poisson(2 * rate * followed * rng.gamma(2, 0.5, n))
    frame = frame.assign(followed=followed, end=1.0, time=np.minimum(event, followed))
    frame["had"] = 1 * (event <= followed)
    lost = (followed < 1) & (event > followed)
    frame["why_lost"] = np.where(lost, np.where(stays, "rescue", "left"), None)
    return frame


SUBJECTS = subjects()


@dataclass(frozen=True)
class Case:
    method: str
    kind: str

    def __str__(self):
        return f"{self.method}-{self.kind}"

    @property
    def fields(self):
        return settings_classes()[self.method].model_fields

    def written(self, **keys):
        quick = {key: value for key, value in QUICK.items() if key in self.fields}
        return {"method": self.method, **quick, **_EXCEPT.get(self.method, {}), **keys}

    def settings(self, **keys):
        return validated(parse_analysis, self.written(**keys), source="analysis")

    def run(self, frame=None, endpoint=None, **keys):
        """The finished analysis, of `SUBJECTS` and the kind's endpoint unless they are changed."""
        settings = self.settings(**keys)
        if frame is None and endpoint is None:
            return _on_usual_trial(self.kind, settings)
        planned = _trial_settings(self.kind, endpoint or {})
        frame = SUBJECTS if frame is None else frame
        trial = trial_from_frame(frame, planned, covariates=columns_named(settings, planned))
        return _finished(Context("analysis", 1, trial, settings), {})


CASES = [Case(name, kind) for name, cls in settings_classes().items() for kind in cls.modules]


def _trial_settings(kind, keys):
    return validated(TrialSettings.model_validate, ROLES | ENDPOINTS[kind] | keys, source="trial")


@cache
def _usual_trial(kind):
    """With the stages that have been run on it."""
    covariates = ["x", "z", "u", "site"]
    return trial_from_frame(SUBJECTS, _trial_settings(kind, {}), covariates=covariates), {}


def _on_usual_trial(kind, settings):
    trial, done = _usual_trial(kind)
    return _finished(Context("analysis", 1, trial, settings), done)


def _finished(context, done):
    """As in the pipeline, a stage is run again only if a key that it reads has changed."""
    for stage in context.settings.stages():
        read = stage, context.settings.seen_by(stage)
        if read not in done:
            done[read] = run_tests(context) if stage is Stage.TEST else run_step(stage, context)
        context = replace(context, earlier=context.earlier + done[read])
    return context
