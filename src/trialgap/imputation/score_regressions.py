"""One arm's chance of success given its earlier scores, by iterated regression.

Success is regressed on all earlier scores; the fitted chance is regressed on one score fewer, and
so on back to the covariates alone. No law is assumed for the scores, so
they may be skewed or heaped at a floor. A score skipped before a later one takes its linear
prediction from those before it.
"""

from collections.abc import Sequence

import numpy as np

from trialgap.core.arrays import Bools, Floats
from trialgap.imputation.binary_courses import ScoreCourse, predictors
from trialgap.imputation.penalised_logistic import Link, PenalisedRegression, Weights
from trialgap.models.logistic import expit

# Fitted chances have had their pseudo-observations; more at each step would add up to a bias.
_STRENGTH_FOR_CHANCES = 0.05


class ScoreRegressions:
    def __init__(self, design: Floats, outcomes: Floats) -> None:
        """`outcomes` is (subjects, visits): the earlier scores, and last the success."""
        self._seen, self._values = ~np.isnan(outcomes), np.nan_to_num(outcomes)
        self._regressions = [PenalisedRegression(design)]
        for seen, scores in zip(self._seen.T[:-1], self._values.T[:-1], strict=True):
            (mean,) = self._regressions[-1].linear(scores, 1.0 * seen[None])
            design = np.column_stack([design, np.where(seen, scores, design @ mean)])
            self._regressions.append(PenalisedRegression(design))
        self._plain = self._logits(Weights.plain(len(design)), [None] * len(self._regressions))

    def refitted(self, weights: Weights) -> list[Floats]:
        """The linear regression of each earlier score, then the logistic ones."""
        means = [
            regression.linear(self._values[:, visit], weights.subjects * self._seen[:, visit])
            for visit, regression in enumerate(self._regressions[:-1])
        ]
        return [*means, *self._logits(weights, self._plain)]

    @staticmethod
    def course(design: Floats, coefficients: Sequence[Floats]) -> ScoreCourse:
        found, scores = predictors(design, coefficients), len(coefficients) // 2
        return ScoreCourse(found[:scores], found[scores:])

    def links(self) -> list[Link]:
        """The regression of the observed successes. The others are of fitted chances."""
        return [self._regressions[-1].link(self._plain[-1][0], self._fitted_to(-1).astype(float))]

    def _fitted_to(self, scores: int) -> Bools:
        """Those seen after so many scores and, unless most of them skipped it, at the last."""
        scores %= len(self._regressions)
        later: Bools = np.asarray(self._seen[:, scores:].any(axis=1))
        both = later & self._seen[:, scores - 1]
        return both if scores and 2 * both.sum() > later.sum() else later

    def _logits(self, weights: Weights, starts: Sequence[Floats | None]) -> list[Floats]:
        chances, strength, found = self._values[:, -1], 1.0, list[Floats]()
        for scores, regression in reversed(list(enumerate(self._regressions))):
            own = weights.subjects * self._fitted_to(scores)
            fitted = regression.logistic(chances, own, weights.pseudo, starts[scores], strength)
            chances = np.where(
                self._seen[:, scores - 1], expit(fitted @ regression.design.T), chances
            )
            found, strength = [fitted, *found], _STRENGTH_FOR_CHANCES
        return found
