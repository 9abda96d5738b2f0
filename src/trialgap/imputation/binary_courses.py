"""A fitted model's account of some subjects: their chance of success, given their earlier visits.

Under missing at random it is their own arm's account, and under copy reference the reference arm's.
Jump to reference is the reference arm's, less what the subjects' own arm had gained by the event.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.errors import FitError
from trialgap.imputation.histories import list_histories
from trialgap.models.logistic import expit

_MAX_STEPS = 200
_TOLERANCE = 1e-6
_WIDEST_SHIFT = 40.0


class Predictor(NamedTuple):
    """One regression's linear predictor for m subjects, under B draws."""

    base: Floats
    """(B, m): what their covariates give."""
    slopes: Floats
    """(B, k): on the first k earlier visits."""


def predictors(design: Floats, coefficients: Sequence[Floats]) -> list[Predictor]:
    width = design.shape[1]
    return [Predictor(one[:, :width] @ design.T, one[:, width:]) for one in coefficients]


@dataclass(frozen=True)
class SuccessCourse:
    """A logit for each visit, given the successes before it."""

    links: Sequence[Predictor]

    def chances(self, history: Floats) -> Floats:
        """(B, m) at the visit after (m, k) `history`, whose missing visits are summed over."""
        count, visit = history.shape
        rows = list_histories(np.empty((count, 0)), history, np.ones(history.shape, dtype=bool))
        *earlier, last = (
            link.base[:, rows.subject] + link.slopes @ rows.design(v).T
            for v, link in enumerate(self.links[: visit + 1])
        )
        return rows.totals(rows.posterior(earlier) * expit(last))

    def jumped(self, reference: Self, first: int) -> Self:
        """From position `first` on: the reference's links, moved to keep that arm's mean chance."""
        links = list(self.links[:first])
        mass = theirs = np.ones((*self.links[0].base.shape, 1))
        for visit, other in enumerate(reference.links):
            logits = _for_every_history(other)
            theirs = _extended(theirs, logits)
            if visit < first:
                logits = _for_every_history(links[visit])
            else:
                shift = _shift_to(theirs[..., 2**visit :].sum(axis=-1), logits, mass)
                links.append(Predictor(other.base + shift, other.slopes))
                logits += shift[..., None]
            mass = _extended(mass, logits)
        return replace(self, links=links)


@dataclass(frozen=True)
class ScoreCourse:
    scores: Sequence[Predictor]
    """The mean of each earlier score, given those before it."""
    logits: Sequence[Predictor]
    """Of success at the analysed visit, given none of the scores, the first, and so on."""
    lead: Floats | float = 0.0
    """(B, m, earlier visits): what is taken off the observed scores."""

    def chances(self, history: Floats) -> Floats:
        filled = self._filled(history - self.lead)
        known = (~np.isnan(history) * np.arange(1, history.shape[1] + 1)).max(axis=1, initial=0)
        logits = np.stack([_given(one, filled) for one in self.logits], axis=-1)
        return expit(logits[:, np.arange(len(known)), known])

    def jumped(self, reference: Self, first: int) -> Self:
        """Scores before the event count by how far they lay from their own arm's mean."""
        unknown = np.full(len(self.scores), np.nan)
        lead = self._filled(unknown) - reference._filled(unknown)
        return replace(reference, lead=lead * (np.arange(len(unknown)) < first))

    def _filled(self, history: Floats) -> Floats:
        filled = np.broadcast_to(history, (*self.logits[0].base.shape, len(self.scores))).copy()
        for visit, mean in enumerate(self.scores):
            np.copyto(filled[..., visit], _given(mean, filled), where=np.isnan(filled[..., visit]))
        return filled


def _given(predictor: Predictor, history: Floats) -> Floats:
    known = history[..., : predictor.slopes.shape[1]]
    return np.asarray(predictor.base + np.vecdot(known, predictor.slopes[:, None]))


def _for_every_history(link: Predictor) -> Floats:
    """(B, m, 2ᵏ) logits. Bit v of a history's number is its success at visit v."""
    visits = link.slopes.shape[1]
    histories = (np.arange(2**visits) >> np.arange(visits)[:, None]) & 1
    return np.asarray(link.base[..., None] + (link.slopes @ histories)[:, None])


def _extended(mass: Floats, logits: Floats) -> Floats:
    """The probability of each history that is one visit longer."""
    successes = mass * expit(logits)
    return np.concatenate([mass - successes, successes], axis=-1)


def _shift_to(chance: Floats, logits: Floats, mass: Floats) -> Floats:
    """What to add to all histories' logits so that their mean chance is that given."""
    low, high = -_WIDEST_SHIFT - logits.max(axis=-1), _WIDEST_SHIFT - logits.min(axis=-1)
    shape, shifts = chance.shape, np.clip(0.0, low, high).ravel()
    active, low, high, chance = np.arange(shifts.size), low.ravel(), high.ravel(), chance.ravel()
    logits, mass = logits.reshape(shifts.size, -1), mass.reshape(shifts.size, -1)
    for _ in range(_MAX_STEPS):
        shift = shifts[active]
        fitted = expit(logits + shift[:, None])
        error = chance - np.vecdot(mass, fitted)
        low, high = np.where(error > 0, shift, low), np.where(error < 0, shift, high)
        newton = shift + error / np.maximum(np.vecdot(mass, fitted * (1 - fitted)), 1e-100)
        going = np.abs(error) > _TOLERANCE
        moved = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
        active, low, high, chance, logits, mass = (
            part[going] for part in (active, low, high, chance, logits, mass)
        )
        if not active.size:
            return np.asarray(shifts.reshape(shape))
        shifts[active] = moved[going]
    raise FitError("jump to reference could not be matched to the reference arm's rate.")
