"""What each assumption says about a subject's outcomes at all visits, as a normal law.

The reference-based laws are those of Carpenter, Roger and Kenward (2013, J Biopharm Stat 23,
1352-1371). Every function takes the index of the first visit that the event affects.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Floats


@dataclass(frozen=True)
class Normal:
    """The laws of m subjects at T visits, under B sets of parameters."""

    mean: Floats
    """(B, m, T)"""
    covariance: Floats
    """(B, T, T)"""


@dataclass(frozen=True)
class Anchors:
    """The laws that an assumption may draw on, all on the outcome's scale."""

    own: Normal
    reference: Normal
    """The same subjects, had they been in the reference arm."""
    unchanged: Floats | None = None
    """(m,): the outcome of a subject who stays at their own baseline."""
    fresh: Normal | None = None
    """For an assumption that ignores the subject's own outcomes: the law at one visit."""


Assumption = Callable[[Anchors, int], Normal]


def mar(anchors: Anchors, first: int) -> Normal:
    return anchors.own


def jump_to_reference(anchors: Anchors, first: int) -> Normal:
    mean = _joined(anchors.own.mean, anchors.reference.mean[..., first:], first)
    return Normal(mean, _switched_covariance(anchors, first))


def copy_reference(anchors: Anchors, first: int) -> Normal:
    return anchors.reference


def copy_increments(anchors: Anchors, first: int) -> Normal:
    """The reference arm's course, keeping the lead that the subject's arm had before the event."""
    own, reference = anchors.own.mean, anchors.reference.mean
    lead = own[..., first - 1 : first] - reference[..., first - 1 : first] if first else 0.0
    mean = _joined(own, reference[..., first:] + lead, first)
    return Normal(mean, _switched_covariance(anchors, first))


def last_mean_carried_forward(anchors: Anchors, first: int) -> Normal:
    """Where no visit precedes the event, the last known level is the subject's baseline."""
    if first:
        last = anchors.own.mean[..., first - 1 : first]
    else:
        assert anchors.unchanged is not None
        last = anchors.unchanged[:, None]
    return Normal(_joined(anchors.own.mean, last, first), anchors.own.covariance)


def drawn_afresh(anchors: Anchors, first: int) -> Normal:
    """Each affected outcome is independent of the subject's others."""
    assert anchors.fresh is not None
    covariance = anchors.fresh.covariance * np.eye(anchors.own.mean.shape[-1])
    covariance[:, :first, :first] = anchors.own.covariance[:, :first, :first]
    return Normal(_joined(anchors.own.mean, anchors.fresh.mean, first), covariance)


ASSUMPTIONS: dict[str, Assumption] = {
    "mar": mar,
    "jump_to_reference": jump_to_reference,
    "copy_reference": copy_reference,
    "copy_increments": copy_increments,
    "last_mean_carried_forward": last_mean_carried_forward,
    "return_to_baseline": drawn_afresh,
    "placebo_washout": drawn_afresh,
    "retrieved_dropout": drawn_afresh,
}


def assumption_in_arm(name: str, is_reference: bool) -> str:
    """The key of `ASSUMPTIONS` that a named assumption comes to in one arm."""
    if is_reference and name in ("washout", "placebo_washout"):
        return "mar"
    return "return_to_baseline" if name == "washout" else name


def _joined(before: Floats, after: Floats, first: int) -> Floats:
    mean = before.copy()
    mean[..., first:] = after
    return mean


def _switched_covariance(anchors: Anchors, first: int) -> Floats:
    """The own arm's covariance before the event; given that, the reference arm's after it.

    With S = R₂₁R₁₁⁻¹: Σ₁₁ = A₁₁, Σ₂₁ = S A₁₁ and Σ₂₂ = R₂₂ + S (A₁₁ − R₁₁) S'.
    """
    own, reference = anchors.own.covariance, anchors.reference.covariance
    if own is reference or not first:
        return reference
    early = reference[:, :first, :first]
    slopes = np.linalg.solve(early, reference[:, :first])
    switched: Floats = reference + slopes.mT @ (own[:, :first, :first] - early) @ slopes
    return switched
