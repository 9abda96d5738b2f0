"""Reweight fixed draws to a refitted model, in place of drawing again (Liu et al., equation 7)."""

from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Floats

_SAFE_EXPONENT = 500.0
_WIDEST_SCORE = 10.0


@dataclass(frozen=True)
class Refits:
    """B refitted normal laws of m subjects, in units of the law that gave the draws."""

    shift: Floats
    """(B, m): d = (μ_b − μ)/σ."""
    spread: Floats
    """(B, m): s = σ_b/σ."""

    def __getitem__(self, fits: slice) -> "Refits":
        return Refits(self.shift[fits], self.spread[fits])

    def density_ratios(self, scores: Floats) -> Floats:
        """(B, m, M) for the (m, M) standardised draws z, up to a factor per subject and refit.

        The log ratio is z d/s² + z² (1 − 1/s²)/2, plus terms without z.
        """
        precision = self.spread**-2
        linear, quadratic = self.shift * precision, (1 - precision) / 2
        exponent = quadratic[..., None] * scores
        exponent += linear[..., None]
        exponent *= scores
        largest = np.abs(linear) * _WIDEST_SCORE + np.abs(quadratic) * _WIDEST_SCORE**2
        if (largest > _SAFE_EXPONENT).any():
            exponent -= exponent.max(axis=2, keepdims=True)
        ratios: Floats = np.exp(exponent, out=exponent)
        return ratios

    def efficiency(self) -> Floats:
        """(B, m): the share of the draws that stays effective, 1/E(w²).

        That is s √(2 − s²) exp(−d²/(2 − s²)), or zero where the weights' variance is infinite.
        """
        room = np.maximum(2 - self.spread**2, 1e-300)
        share: Floats = self.spread * np.sqrt(room) * np.exp(-np.minimum(self.shift**2, 1e4) / room)
        return share
