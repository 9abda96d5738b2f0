"""The subjects of a simulated trial. Each has the covariates of a real one, their donor."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from trialgap.core.arrays import Floats, Ints
from trialgap.core.trial import Column, Events, Trial, event_columns

BATCHES = 10
_SUBJECTS_PER_SUBJECT = 1000
_LEAST_SUBJECTS, _MOST_SUBJECTS = 100_000, 400_000


class Donors:
    """Draws with replacement from all arms together, so that covariates are independent of arm."""

    def __init__(self, trial: Trial, strata: Sequence[str] = ()) -> None:
        self.trial = trial
        count = len(trial.subjects)
        levels = [trial.column(name).values.reshape(count, -1)[:, 0] for name in strata]
        keys = np.column_stack([np.zeros(count), *levels])
        _, stratum, sizes = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        self._by_stratum = np.argsort(stratum.ravel(), kind="stable")
        self._sizes = np.repeat(sizes, sizes)
        self._starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
        position = np.empty(count)
        for arm, size in enumerate(trial.arm_sizes):
            position[trial.arm == arm] = (np.arange(size) + 0.5) / size
        self._arms_in_turn = np.argsort(position, kind="stable")

    def draw(self, rng: np.random.Generator) -> Ints:
        """Strata keep their sizes and are dealt evenly to the arms, from a random start."""
        donors = np.empty_like(self._by_stratum)
        places = np.roll(self._arms_in_turn, rng.integers(len(donors)))
        donors[places] = self._by_stratum[self._starts + rng.integers(self._sizes)]
        return donors

    def population(self) -> Ints:
        """The donors of one very large arm: `BATCHES` equal runs of pairs, with everyone alike."""
        count = len(self.trial.subjects)
        wanted = _SUBJECTS_PER_SUBJECT * int(self.trial.arm_sizes.max())
        wanted = min(max(wanted, _LEAST_SUBJECTS), _MOST_SUBJECTS)
        rounds = math.ceil(wanted / (2 * BATCHES * count))
        return np.tile(np.repeat(np.arange(count), 2), BATCHES * rounds)

    def trial_of(self, donors: Ints, outcome: Floats, events: Events | None = None) -> Trial:
        own = {} if events is None else event_columns(events, outcome.shape[1])
        columns = _Columns(self.trial.columns, donors, own)
        marks: dict[str, Any] = dict.fromkeys(("scores", "carried_forward", "assigned", "failed"))
        return replace(self.trial, outcome=outcome, columns=columns, events=events, **marks)


class _Columns(Mapping[str, Column]):
    """Copied when first used, since a data file may have hundreds that no analysis reads."""

    def __init__(self, real: Mapping[str, Column], donors: Ints, own: dict[str, Column]) -> None:
        self._real, self._donors, self._made = real, donors, own

    def __getitem__(self, name: str) -> Column:
        if name not in self._made:
            self._made[name] = _taken(self._real[name], self._donors)
        return self._made[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._real)

    def __len__(self) -> int:
        return len(self._real)


def _taken(column: Column, donors: Ints) -> Column:
    """As a file of these subjects would be read: without levels that none of them has."""
    values, levels = column.values[donors], column.levels
    filled = None if column.filled is None else column.filled[donors]
    if levels is not None and not np.isnan(values).any():
        present, codes = np.unique(values, return_inverse=True)
        values = codes.reshape(values.shape).astype(float)
        levels = tuple(levels[int(code)] for code in present)
    filled = filled if filled is not None and filled.any() else None
    return replace(column, values=values, levels=levels, filled=filled)
