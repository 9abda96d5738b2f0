"""What each value of γ implies for an arm's mean, and how badly the instruments fit it.

No equation is solved for γ, so nothing here needs the instruments to be strong. The misfit is the
statistic of Anderson and Rubin (1949), in Stock and Wright's (2000) form for moment equations.
"""

from dataclasses import dataclass, replace

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.models.response.arm_data import ArmData, row_products, solve_each, weighted_products
from trialgap.models.response.response_fit import ResponseModel
from trialgap.models.response.roots import starting_values

POINTS = 301
SEARCH_LIMIT = 4.0
"""The largest |γ| searched, per SD of the outcome: an odds ratio of 55.

Beyond it one or two respondents stand for all who are missing, and no instrument can object.
"""

_TIE = 1e-9
_RIDGE = 1e-9
_LEAST_UNEXPLAINED = 1e-8


def _spaced(count: int) -> Floats:
    """Values of γ that are closest near 0, where the weights change fastest."""
    return np.asarray(SEARCH_LIMIT * np.sinh(np.linspace(-2, 2, count)) / np.sinh(2))


_FITTED, _SCANNED = _spaced(33), _spaced(241)


@dataclass(frozen=True)
class GammaProfile:
    """Arrays over values of γ, of which the first fits best. A known γ is one with no misfit."""

    gamma: Floats
    """Per SD of the outcome."""
    mean: Floats
    """In the outcome's units, less its regression on what remains of the instruments' imbalance."""
    variance: Floats
    """Of that mean, which is uncorrelated with the misfit."""
    misfit: Floats
    """At the true γ, chi-squared on as many df as there are instruments."""

    @property
    def known(self) -> bool:
        return not np.ptp(self.gamma)

    @property
    def excess(self) -> Floats:
        return np.asarray(self.misfit - self.misfit[0]).clip(0.0)

    def gamma_bounds(self, critical: float) -> tuple[float, float]:
        """Infinite on a side where the end of the search is not ruled out."""
        kept = self.gamma[self.excess <= critical**2]
        return (
            float(kept.min()) if kept.min() > self.gamma.min() else -np.inf,
            float(kept.max()) if kept.max() < self.gamma.max() else np.inf,
        )


def profile_gamma(data: ArmData) -> GammaProfile | None:
    """None if the weights do not converge near γ = 0.

    The model is fitted at a few values. Its results are smooth in γ at any sample size, so splines
    carry them to the finer grid that a large arm needs.
    """
    from scipy.interpolate import CubicSpline

    fits = weighting_at(data, _FITTED)
    solved = ~np.isnan(fits[:, 0])
    if not solved[np.abs(_FITTED) < 1].all():
        return None
    mean, moments, covariance = calibrated_moments(data, fits[solved])
    root = np.linalg.cholesky(covariance[:, 1:, 1:] + _RIDGE * np.eye(moments.shape[1]))
    whitened = np.linalg.solve(root, np.stack([moments, covariance[:, 1:, 0]], axis=2))
    imbalance, slope = whitened[..., 0], whitened[..., 1]
    variance = covariance[:, 0, 0] - (slope**2).sum(axis=1)
    columns = [mean - (slope * imbalance).sum(axis=1), np.log(variance.clip(1e-300)), imbalance]
    spline = CubicSpline(_FITTED[solved], np.column_stack(columns))

    scanned = _SCANNED.clip(*_FITTED[solved][[0, -1]])
    grid = _where_it_matters(scanned, spline(scanned)[:, 2:])
    gamma = np.append(_best(grid, spline(grid)[:, 2:]), grid)
    values = spline(gamma)
    return GammaProfile(gamma, values[:, 0], np.exp(values[:, 1]), (values[:, 2:] ** 2).sum(axis=1))


def with_one_instrument(data: ArmData) -> ArmData:
    """Several instruments become their part in the respondents' regression of the outcome.

    Each respondent is left out of their own coefficients, as in jackknife instrumental variables.
    Weak instruments then add only noise, where taken one by one they would seem to pin γ down.
    """
    count, observed = data.instruments.shape[1], data.observed
    if count == 1:
        return data
    design = data.columns[observed]
    solver = np.linalg.pinv(design, rcond=1e-10)
    coefficients = solver @ data.outcome
    unexplained = np.maximum(1 - (design * solver.T).sum(axis=1), _LEAST_UNEXPLAINED)
    own_part = (design * solver.T)[:, -count:].sum(axis=1) / unexplained
    index = data.instruments @ coefficients[-count:]
    index[observed] -= own_part * (data.outcome - design @ coefficients)
    return replace(data, instruments=index[:, None] / (index.std() or 1.0))


def weighting_at(data: ArmData, gammas: Floats) -> Floats:
    """(gammas, k): the calibration fit at each known γ, NaN where it does not converge.

    Whether any weights match the missing subjects' covariates does not depend on γ. If none do,
    the weights follow the outcome alone, and `calibrated_moments` regresses on the covariates.
    """
    fits = ResponseModel(data).fit_at(np.append(gammas, 0.0))
    return starting_values(data, gammas) if np.isnan(fits[-1, 0]) else fits[:-1]


def matches_covariates(data: ArmData, coefficients: Floats) -> bool:
    weighted = (1 + data.odds(coefficients)) @ data.covariates[data.observed]
    return bool(np.abs(weighted - data.covariates.sum(axis=0)).max() < 1e-6 * len(data.observed))


def calibrated_moments(data: ArmData, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
    """For fits at known γ: the mean, the instruments' moments, and their covariance.

    The shapes are (fits,), (fits, q) and (fits, 1 + q, 1 + q). Calibrated weighting is the same as
    predicting the missing subjects from a regression on Z, weighted by the odds. Its residuals are
    corrected for leverage as in the HC2 sandwich, so that with no covariates and γ = 0 the mean's
    variance is the complete cases' s²/n.
    """
    observed, odds = data.observed, data.odds(coefficients)
    design, values = data.covariates[observed], data.instruments[observed]
    values = np.column_stack([data.outcome, values])
    gram = weighted_products(odds, design, design)
    inverse = solve_each(gram, np.broadcast_to(np.eye(design.shape[1]), gram.shape))
    squares = row_products(design, design)
    leverage = odds * (inverse.reshape(len(odds), -1) @ squares.T)
    fitted = data.covariates @ (inverse @ weighted_products(odds, design, values))
    inflation = np.maximum(1 - leverage, _LEAST_UNEXPLAINED) ** -0.5
    residuals = (values - fitted[:, observed]) * inflation[:, :, None]

    # How many missing subjects each respondent stands for: the odds, if they are calibrated.
    shares = odds * (inverse @ data.covariates[~observed].sum(axis=0) @ design.T)

    mean = (1 + shares) @ data.outcome / len(observed)
    influence = fitted - np.column_stack([np.zeros(len(observed)), data.instruments])
    influence[:, observed, 1:] = shares[:, :, None] * residuals[:, :, 1:]
    influence[:, observed, 0] += (1 + shares) * residuals[:, :, 0]
    influence[:, :, 0] = (influence[:, :, 0] - mean[:, None]) * data.scales[-1] / len(observed)
    moments = shares @ values[:, 1:] - data.instruments[~observed].sum(axis=0)
    covariance = influence.swapaxes(1, 2) @ influence
    return data.centres[-1] + data.scales[-1] * mean, moments, covariance


def _where_it_matters(gamma: Floats, imbalance: Floats) -> Floats:
    """A grid that is finest where the misfit is both small and changing fast."""
    steps = np.linalg.norm(np.diff(imbalance, axis=0), axis=1)
    misfit = (imbalance**2).sum(axis=1)
    distance = np.sqrt(np.minimum(misfit[:-1], misfit[1:]) - misfit.min())
    need = steps / (1 + distance / 2) + (np.diff(gamma) > 0) * 8 / len(steps)
    along = np.append(0.0, need.cumsum())
    return np.asarray(np.interp(np.linspace(0, along[-1], POINTS - 1), along, gamma))


def _best(gamma: Floats, imbalance: Floats) -> float:
    """Where the line through the imbalances passes closest to none; among ties, nearest γ = 0."""
    start, step = imbalance[:-1], np.diff(imbalance, axis=0)
    share = (-(start * step).sum(axis=1) / (step**2).sum(axis=1).clip(1e-300)).clip(0.0, 1.0)
    misfit = ((start + share[:, None] * step) ** 2).sum(axis=1)
    tied = ((1 - share) * gamma[:-1] + share * gamma[1:])[misfit <= misfit.min() + _TIE]
    return float(tied[np.abs(tied).argmin()])
