"""Who is at risk at each event time, in many data sets of the same subjects."""

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.models.batched_newton import row_counts


class RiskSets:
    """For B data sets of n subjects in S strata.

    A stratum has a slot for each time at which any data set has an event in it, after a slot 0
    that comes before them all. A subject is at risk up to and in their own slot.
    """

    def __init__(self, time: Floats, event: Bools, stratum: Ints) -> None:
        self.event = event
        members = [np.flatnonzero(stratum == level) for level in range(stratum.max() + 1)]
        grids = [np.unique(time[:, own][event[:, own]]) for own in members]
        self.times: Floats = np.full((len(grids), 1 + max(map(len, grids))), np.inf)
        """(S, slots); infinite beyond a stratum's last."""
        self.times[:, 0] = 0.0
        self.cell: Ints = np.empty(time.shape, np.intp)
        """(B, n): each subject's place in the flattened `times`."""
        for level, (own, grid) in enumerate(zip(members, grids, strict=True)):
            self.times[level, 1 : 1 + len(grid)] = grid
            slot = np.searchsorted(grid, time[:, own], side="right")
            self.cell[:, own] = level * self.times.shape[1] + slot

    def totals(self, values: Floats, cell: Ints | None = None) -> Floats:
        """(B, S, slots): the sum of the values in each `cell`; by default, the subjects' own."""
        sums = row_counts(self.cell if cell is None else cell, values, self.times.size)
        return sums.reshape(-1, *self.times.shape)

    def at_risk(self, values: Floats) -> Floats:
        """(B, S, slots): the sum of the values of the subjects at risk."""
        return np.cumsum(self.totals(values)[..., ::-1], axis=2)[..., ::-1]

    def failing(self, values: Floats) -> Floats:
        """(B, S, slots): the sum of the values of the subjects who have the event."""
        return self.totals(values * self.event)


def log_rank(sets: RiskSets, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The first group's observed less expected events, and their variance if the two are alike.

    A group is given by its subjects' weights, with 0 for everyone else.
    """
    own, events = sets.at_risk(first), sets.failing(first)
    both, all_events = own + sets.at_risk(second), events + sets.failing(second)
    share = own / np.where(both > 0, both, 1.0)
    variance = all_events * share * (1 - share) * (both - all_events) / np.maximum(both - 1, 1)
    return (events - all_events * share).sum(axis=(1, 2)), variance.sum(axis=(1, 2))
