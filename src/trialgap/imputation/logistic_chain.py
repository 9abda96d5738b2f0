"""One arm's binary outcomes as a chain of logistic models, fitted under missing at random.

Each visit is regressed on the covariates and on the visits before it. Outcomes that a subject
skipped before a later visit are summed over, by EM with one weighted row for each possible value.
"""

from collections.abc import Sequence

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.errors import FitError
from trialgap.imputation.binary_courses import SuccessCourse, predictors
from trialgap.imputation.histories import list_histories
from trialgap.imputation.penalised_logistic import ADVICE, Link, PenalisedRegression, Weights
from trialgap.models.logistic import expit

_MAX_ITERATIONS = 2000
# Of the chance of a skipped outcome. A draw's is a share of its own scatter, about 1/√n.
_FIT_TOLERANCE, _DRAW_TOLERANCE = 1e-5, 0.05


class LogisticChain:
    def __init__(self, design: Floats, outcomes: Floats) -> None:
        """Fit (subjects, visits) outcomes."""
        counted = np.logical_or.accumulate(~np.isnan(outcomes[:, ::-1]), axis=1)[:, ::-1]
        # Visits after a subject's last outcome only place their share of the pseudo-observation.
        typical = np.where(counted, outcomes, np.nanmean(outcomes, axis=0))
        self._rows = rows = list_histories(design, typical, counted)
        self._has_gaps = len(rows.subject) > len(design)
        shares = 1 / np.bincount(rows.subject)[rows.subject] if self._has_gaps else None
        self._regressions = [
            PenalisedRegression(rows.design(visit), shares) for visit in range(outcomes.shape[1])
        ]
        self.coefficients = self._fit(Weights.plain(len(design)), None, _FIT_TOLERANCE)

    def refitted(self, weights: Weights) -> list[Floats]:
        tolerance = _DRAW_TOLERANCE / np.sqrt(len(self._rows.starts))
        return self._fit(weights, self.coefficients, tolerance)

    @staticmethod
    def course(design: Floats, coefficients: Sequence[Floats]) -> SuccessCourse:
        return SuccessCourse(predictors(design, coefficients))

    def links(self) -> list[Link]:
        """The information leaves out what the gaps withhold (Louis, 1982)."""
        rows, posterior, links = self._rows, self._posterior(self.coefficients).ravel(), []
        for visit, regression in enumerate(self._regressions):
            values, weights = self.coefficients[visit][0], posterior * rows.counted[:, visit]
            withheld = None
            if self._has_gaps:
                residuals = rows.outcome(visit) - expit(regression.design @ values)
                scores = regression.design.T * residuals
                spread = scores - rows.totals(scores * posterior)[:, rows.subject]
                withheld = (spread * weights) @ spread.T
            links.append(regression.link(values, weights, withheld))
        return links

    def _posterior(self, coefficients: Sequence[Floats]) -> Floats:
        rows = self._rows
        return rows.posterior(values @ rows.design(v).T for v, values in enumerate(coefficients))

    def _fit(self, weights: Weights, start: list[Floats] | None, tolerance: float) -> list[Floats]:
        """Each visit's (B, columns). EM goes on only for the rows that have not settled."""
        rows, count = self._rows, len(weights.pseudo)
        begin = start or [np.zeros((1, one.design.shape[1])) for one in self._regressions]
        found = [np.repeat(values, count, axis=0) for values in begin]
        active, posterior = np.arange(count), self._posterior(begin)
        own, pseudo = weights
        own = own.take(rows.subject, axis=1) if self._has_gaps else own
        for _ in range(_MAX_ITERATIONS):
            start = [
                regression.logistic(
                    rows.outcome(visit),
                    own * (posterior * rows.counted[:, visit]),
                    pseudo,
                    start[visit] if start else None,
                )
                for visit, regression in enumerate(self._regressions)
            ]
            for values, fitted in zip(found, start, strict=True):
                values[active] = fitted
            previous, posterior = posterior, self._posterior(start)
            going = np.abs(posterior - previous).max(axis=-1) > tolerance
            if not going.any():
                return found
            active, posterior, own, pseudo, *start = (
                part[going] for part in (active, posterior, own, pseudo, *start)
            )
        raise FitError(f"the imputation model did not settle in {_MAX_ITERATIONS} steps. {ADVICE}")
