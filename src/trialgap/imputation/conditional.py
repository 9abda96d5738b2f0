"""The law of a missing outcome, or of a sum of them, given the subject's observed outcomes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.imputation.assumptions import ASSUMPTIONS, Anchors, Normal


@dataclass(frozen=True)
class Parameters:
    """B fits of a normal model with G covariance groups."""

    coefficients: Floats
    """(B, p)"""
    covariance: Floats
    """(B, G, T, T)"""

    def __getitem__(self, fits: slice | Ints | Bools) -> "Parameters":
        return Parameters(self.coefficients[fits], self.covariance[fits])


@dataclass(frozen=True)
class Incomplete:
    """The m subjects who lack an outcome that is analysed, and what is assumed about each."""

    wanted: Floats
    """(m, T): the weight of each missing outcome in the sum whose law is wanted."""
    outcome: Floats
    """(m, T), NaN where missing."""
    assumption: Ints
    """(m,): positions in `ASSUMPTIONS`."""
    first_affected: Ints
    """(m,)"""
    design: Floats
    """(m, T, p)"""
    reference_design: Floats
    """(m, T, p): as if in the subject's reference arm."""
    groups: Ints
    """(m, 2): the covariance groups of each subject's own arm and of their reference arm."""
    unchanged: Floats | None = None
    """(m,): the outcome of a subject who stays at baseline."""


class ConditionalLaws:
    """Subjects who share an assumption and a pattern of outcomes share one regression."""

    def __init__(self, subjects: Incomplete, fresh_kind: Floats) -> None:
        """Subjects with one `fresh_kind` (m,) have one variance when they are drawn afresh."""
        self.subjects = subjects
        parts = [subjects.assumption, subjects.first_affected, subjects.groups, fresh_kind]
        keys = np.column_stack([*parts, np.isnan(subjects.outcome), subjects.wanted])
        cells: dict[bytes, list[int]] = defaultdict(list)
        for subject, key in enumerate(keys):
            cells[key.tobytes()].append(subject)
        self._cells = [np.array(members) for members in cells.values()]

    def __call__(self, model: Parameters, fresh: Floats | None) -> tuple[Floats, Floats]:
        """The (B, m) means and standard deviations.

        `fresh` is (2, B, m): the means and variances of those who are drawn afresh.
        """
        subjects = self.subjects
        means, sds = np.empty((2, len(model.coefficients), len(subjects.outcome)))
        for members in self._cells:
            law, wanted = self._law(members, model, fresh), subjects.wanted[members[0]]
            means[:, members], sds[:, members] = condition(law, subjects.outcome[members], wanted)
        return means, sds

    def correlations(self, model: Parameters, chosen: Bools) -> Iterator[tuple[Ints, Floats]]:
        """Groups of the chosen subjects, with the (B, T, T) correlations of their missing outcomes.

        Observed visits have rows of the identity.
        """
        # An outcome that is drawn afresh is uncorrelated, whatever its variance.
        fresh = np.ones((2, len(model.coefficients), len(chosen)))
        for members in (cell[chosen[cell]] for cell in self._cells if chosen[cell].any()):
            precision = np.linalg.inv(self._law(members[:1], model, fresh).covariance)
            missing = np.isnan(self.subjects.outcome[members[0]])
            given = np.linalg.inv(precision * np.outer(missing, missing) + np.diag(~missing))
            sds = np.sqrt(np.diagonal(given, axis1=1, axis2=2))
            yield members, given / (sds[:, None] * sds[..., None])

    def _law(self, members: Ints, model: Parameters, fresh: Floats | None) -> Normal:
        assume = list(ASSUMPTIONS.values())[int(self.subjects.assumption[members[0]])]
        first = int(self.subjects.first_affected[members[0]])
        return assume(self._anchors(members, model, fresh), first)

    def _anchors(self, members: Ints, model: Parameters, fresh: Floats | None) -> Anchors:
        subjects, one = self.subjects, members[0]
        covariances = {group: model.covariance[:, group] for group in subjects.groups[one]}
        own, reference = (covariances[group] for group in subjects.groups[one])
        return Anchors(
            Normal(_means(model, subjects.design[members]), own),
            Normal(_means(model, subjects.reference_design[members]), reference),
            None if subjects.unchanged is None else subjects.unchanged[members],
            None
            if fresh is None
            else Normal(fresh[0][:, members, None], fresh[1][:, one, None, None]),
        )


def condition(law: Normal, outcome: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """The mean (B, m) and standard deviation (B, 1) of w'y, for (T,) weights on missing outcomes.

    They are w'μ + w'Σ_o Σ_oo⁻¹ (y_o − μ_o) and the root of w'Σw − w'Σ_o Σ_oo⁻¹ Σ_o'w. All rows of
    the (m, T) `outcome` must be observed at the same visits o.
    """
    seen, used = np.flatnonzero(~np.isnan(outcome[0])), np.flatnonzero(wanted)
    with_sum = law.covariance[:, :, used] @ wanted[used]
    shared = with_sum[:, seen, None]
    slopes = np.linalg.solve(law.covariance[:, seen[:, None], seen], shared)
    mean = law.mean[..., used] @ wanted[used]
    mean += ((outcome[:, seen] - law.mean[..., seen]) @ slopes)[..., 0]
    variance = with_sum[:, used] @ wanted[used, None] - (slopes * shared).sum(axis=1)
    return mean, np.sqrt(variance)


def _means(model: Parameters, design: Floats) -> Floats:
    subjects, visits, columns = design.shape
    flat: Floats = model.coefficients @ design.reshape(-1, columns).T
    return flat.reshape(len(flat), subjects, visits)
