"""Completed data sets of a binary outcome: M models, each imputed D times."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.errors import ConfigError
from trialgap.core.limits import MAX_STORED_VALUES
from trialgap.core.outputs import Cube, Output
from trialgap.core.trial import Trial
from trialgap.imputation.binary_draws import Scale, draw_chances, multiply
from trialgap.methods.binary.logistic_models import Step, stored_models


@dataclass(frozen=True)
class ArmDraws:
    """All the random numbers behind one arm's imputations, whatever the multipliers."""

    missing: Ints
    chances: Floats
    """(M, D, missing): the chance of success under missing at random."""
    uniforms: Floats

    def imputed(self, multipliers: Floats, scale: Scale) -> Bools:
        """(M, D, missing) outcomes, for each model's multiplier (M,)."""
        return self.uniforms < multiply(self.chances, multipliers[:, None, None], scale)


def arm_rng(context: Step, arm: int, *purpose: str) -> np.random.Generator:
    """A stream named after the arm's first subject, so that it survives relabelling of arms."""
    return context.rng(*purpose, int(np.argmax(context.trial.arm == arm)))


def draw_arms(context: Step, visit: int, shape: tuple[int, int]) -> list[ArmDraws]:
    arms = []
    for data, links in stored_models(context, visit):
        rng = arm_rng(context, data.arm, "imputation", context.trial.visits[visit])
        chances = draw_chances(data.design, data.outcomes, links, shape[0] * shape[1], rng)
        chances = chances.reshape(*shape, len(data.missing))
        arms.append(ArmDraws(data.missing, chances, rng.random(chances.shape)))
    return arms


def impute_outcomes(context: Step, multipliers: Floats, imputations: int, scale: Scale) -> Output:
    """The cube `imputed`, for (M, arms) multipliers: every subject who lacks an analysed visit."""
    trial, visits = context.trial, context.visits()
    subjects, shape = _incomplete(context), (len(multipliers), imputations)
    size = shape[0] * shape[1] * len(visits) * max(len(subjects), len(trial.arms) ** 2)
    if size > MAX_STORED_VALUES:
        raise ConfigError(
            f"imputations: {shape[0] * shape[1]:,} completed data sets would hold {size:,} values; "
            f"the limit is {MAX_STORED_VALUES:,}. Use fewer, or analyse fewer visits."
        )
    values = np.empty((len(visits), *shape, len(subjects)), dtype=np.int8)
    for completed, visit in zip(values, visits, strict=True):
        completed[...] = trial.outcome[subjects, visit] == 1
        for arm, draws in enumerate(draw_arms(context, visit, shape)):
            positions = np.searchsorted(subjects, draws.missing)
            completed[..., positions] = draws.imputed(multipliers[:, arm], scale)
    axes = {
        "visit": [trial.visits[visit] for visit in visits],
        "model": None,
        "imputation": None,
        "subject": [trial.subjects[index] for index in subjects],
    }
    return Output(cubes={"imputed": Cube(values, axes)} if len(subjects) else {})


def stored_rates(context: Step, visit: int, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    """Each stored data set's rates (M, D, arms) and their covariances (M, D, arms, arms)."""
    trial, subjects = context.trial, _incomplete(context)
    successes = np.zeros((*shape, len(trial.arms)))
    if len(subjects):
        completed = context.earlier.cubes["imputed"].values[context.visits().index(visit)]
        for arm in range(len(trial.arms)):
            imputed = (trial.arm[subjects] == arm) & np.isnan(trial.outcome[subjects, visit])
            successes[..., arm] = completed[..., imputed].sum(axis=-1)
    return _rates(observed_successes(trial, visit) + successes, trial.arm_sizes)


def stressed_rates(
    context: Step,
    visit: int,
    shape: tuple[int, int],
    scale: Scale,
    multipliers: Callable[[int, float], Floats],
) -> Callable[[Floats], tuple[Floats, Floats]]:
    """`stored_rates` as a function of one parameter per arm, on the same random numbers.

    `multipliers` gives the (M,) multipliers for an arm and a value of its parameter.
    """
    arms = draw_arms(context, visit, shape)
    observed, sizes = observed_successes(context.trial, visit), context.trial.arm_sizes

    @lru_cache(maxsize=512)  # a map meets each value once per row
    def successes(arm: int, value: float) -> Ints:
        counts: Ints = arms[arm].imputed(multipliers(arm, value), scale).sum(axis=-1)
        return counts

    def rates(values: Floats) -> tuple[Floats, Floats]:
        imputed = [successes(arm, float(value)) for arm, value in enumerate(values)]
        return _rates(observed + np.stack(imputed, axis=-1), sizes)

    return rates


def observed_successes(trial: Trial, visit: int) -> Floats:
    succeeded = trial.arm[trial.outcome[:, visit] == 1]
    return np.bincount(succeeded, minlength=len(trial.arms)).astype(float)


def _incomplete(context: Step) -> Ints:
    return np.flatnonzero(np.isnan(context.trial.outcome[:, context.visits()]).any(axis=1))


def _rates(successes: Floats, sizes: Ints) -> tuple[Floats, Floats]:
    rates = successes / sizes
    return rates, (rates * (1 - rates) / sizes)[..., None] * np.eye(len(sizes))
