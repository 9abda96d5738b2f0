"""The law of each missing outcome at one visit, given the subject's observed outcomes."""

from collections import defaultdict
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
    """The m subjects who lack an outcome at one visit, and what is assumed about each."""

    visit: int
    outcome: Floats
    """(m, T), NaN where missing."""
    assumption: Ints
    """(m,): positions in `ASSUMPTIONS`."""
    first_affected: Ints
    """(m,)"""
    design: Floats
    """(m, T, p)"""
    reference_design: Floats
    """(m, T, p): as if in the reference arm."""
    group: Ints
    """(m,): each subject's covariance group."""
    reference_group: int
    unchanged: Floats | None = None
    """(m,): the outcome of a subject who stays at baseline."""
    baseline_design: Floats | None = None
    """(m, q): for the model of the baseline."""
    baseline_offset: Floats | None = None
    """(m,): what puts a baseline value on the outcome's scale."""


class ConditionalLaws:
    """Subjects who share an assumption and a pattern of outcomes share one regression."""

    def __init__(self, subjects: Incomplete) -> None:
        self.subjects = subjects
        keys = np.column_stack(
            [
                subjects.assumption,
                subjects.first_affected,
                subjects.group,
                np.isnan(subjects.outcome),
            ]
        )
        cells: dict[bytes, list[int]] = defaultdict(list)
        for subject, key in enumerate(keys):
            cells[key.tobytes()].append(subject)
        self._cells = [np.array(members) for members in cells.values()]

    def __call__(self, model: Parameters, baseline: Parameters | None) -> tuple[Floats, Floats]:
        """The (B, m) means and standard deviations."""
        subjects = self.subjects
        means, sds = np.empty((2, len(model.coefficients), len(subjects.outcome)))
        assumptions = list(ASSUMPTIONS.values())
        for members in self._cells:
            assume = assumptions[subjects.assumption[members[0]]]
            first = int(subjects.first_affected[members[0]])
            law = assume(self._anchors(members, model, baseline), first)
            means[:, members], sds[:, members] = condition(
                law, subjects.outcome[members], subjects.visit
            )
        return means, sds

    def _anchors(self, members: Ints, model: Parameters, baseline: Parameters | None) -> Anchors:
        subjects = self.subjects
        group = subjects.group[members[0]]
        covariance = model.covariance[:, group]
        reference_covariance = (
            covariance
            if group == subjects.reference_group
            else model.covariance[:, subjects.reference_group]
        )
        baseline_law = None
        if baseline is not None:
            assert subjects.baseline_design is not None
            assert subjects.baseline_offset is not None
            level = baseline.coefficients @ subjects.baseline_design[members].T
            level += subjects.baseline_offset[members]
            baseline_law = Normal(level[..., None], baseline.covariance[:, group])
        return Anchors(
            Normal(_means(model, subjects.design[members]), covariance),
            Normal(_means(model, subjects.reference_design[members]), reference_covariance),
            None if subjects.unchanged is None else subjects.unchanged[members],
            baseline_law,
        )


def condition(law: Normal, outcome: Floats, visit: int) -> tuple[Floats, Floats]:
    """μ_v + Σ_vo Σ_oo⁻¹ (y_o − μ_o) as (B, m), and the root of Σ_vv − Σ_vo Σ_oo⁻¹ Σ_ov as (B, 1).

    All rows of the (m, T) `outcome` must be observed at the same visits o.
    """
    seen = np.flatnonzero(~np.isnan(outcome[0]))
    shared = law.covariance[:, seen, visit, None]
    slopes = np.linalg.solve(law.covariance[:, seen[:, None], seen], shared)
    mean = law.mean[..., visit] + ((outcome[:, seen] - law.mean[..., seen]) @ slopes)[..., 0]
    variance = law.covariance[:, visit, visit, None] - (slopes * shared).sum(axis=1)
    return mean, np.sqrt(variance)


def _means(model: Parameters, design: Floats) -> Floats:
    subjects, visits, columns = design.shape
    flat: Floats = model.coefficients @ design.reshape(-1, columns).T
    return flat.reshape(len(flat), subjects, visits)
