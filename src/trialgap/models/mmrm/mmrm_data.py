"""What the model is fitted to."""

from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class MmrmData:
    """Repeated outcomes of n subjects at T visits, with p mean parameters."""

    design: Floats
    """(n, T, p). Rows at which the outcome is missing do not affect the fit."""
    outcome: Floats
    """(n, T), NaN where missing."""
    group: Ints
    """(n,): which covariance matrix, 0 to G − 1, each subject has."""
    visit_labels: tuple[str, ...] = ()
    """For error messages. Without labels, visits and groups are numbered from 1."""
    group_labels: tuple[str, ...] = ()
    times: Floats | None = None
    """(T,), rising: for the spatial structure. By default, the visits' positions."""
    averaged: Bools | None = None
    """(n, T): rows in which an average of other effects stands in for one without outcomes."""

    def __post_init__(self) -> None:
        shapes = self.design.shape, self.outcome.shape, self.group.shape
        if len(shapes[0]) != 3 or shapes[1:] != (shapes[0][:2], shapes[0][:1]):
            raise ValueError(
                f"design, outcome and group must be (n, T, p), (n, T) and (n,), got {shapes}"
            )
        if np.isinf(self.outcome).any():
            raise ValueError("outcome must be finite, or NaN where missing")
        if (~np.isfinite(self.design).all(axis=2) & ~np.isnan(self.outcome)).any():
            raise ValueError("design must be finite wherever the outcome is observed")
        if (self.group < 0).any():
            raise ValueError(f"group must count from 0, got {self.group.min()}")

    def name_visit(self, visit: int) -> str:
        return f"visit {self.visit_labels[visit]!r}" if self.visit_labels else f"visit {visit + 1}"

    def name_group(self, group: int) -> str:
        return repr(self.group_labels[group]) if self.group_labels else f"group {group + 1}"
