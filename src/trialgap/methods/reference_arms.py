"""Which arm each arm's missing outcomes refer to."""

import numpy as np

from trialgap.config.analyses.imputation_settings import ImputationSettings
from trialgap.core.arrays import Ints
from trialgap.core.trial import Trial
from trialgap.core.wording import joined


def reference_arms(trial: Trial, settings: ImputationSettings) -> Ints:
    """(arms,). An arm that pairs leave out has the control, unless it is a reference itself."""
    planned = settings.reference or trial.arms[0]
    if isinstance(planned, str):
        return np.full(len(trial.arms), trial.arm_index(planned, "reference"))
    others = trial.by_arm(planned, "reference")
    pairs = {arm: trial.arm_index(other, "reference") for arm, other in others.items()}
    arms = range(len(trial.arms))
    return np.array([pairs.get(arm, arm if arm in pairs.values() else 0) for arm in arms])


def describe_reference(trial: Trial, settings: ImputationSettings) -> str:
    names = [trial.arms[arm] for arm in reference_arms(trial, settings)]
    if len(set(names)) == 1:
        return f"The reference arm was {trial.arm_labels.get(names[0], names[0])}."
    pairs = [
        f"{trial.arm_called(a)} for {trial.arm_called(b)}"
        for a, b in zip(names, trial.arms, strict=True)
    ]
    return f"The reference was {joined(pairs)}."
