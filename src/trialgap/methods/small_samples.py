"""What few outcomes do to a resampled variance: it falls short, and is itself uncertain."""

from dataclasses import dataclass, replace

import numpy as np

from trialgap.config.analyses.small_sample_settings import SmallSampleSettings
from trialgap.core.arrays import Floats, Ints
from trialgap.core.design import aliased_columns, subject_design
from trialgap.core.record import ArmEstimates, noise_for_independent_arms
from trialgap.core.terms import main_effects
from trialgap.core.trial import Trial
from trialgap.estimation.resampling import Resampling

_ROUNDING = 1e-20


@dataclass(frozen=True)
class Residuals:
    """Of a least-squares fit to the subjects with an outcome."""

    counts: Floats
    """(A,): each arm's outcomes."""
    df: Floats
    """(A,): those less the arm's share of the coefficients, which is its subjects' leverage."""
    variances: Floats
    """(A,): zero where only rounding error is left."""
    skewness: float = 0.0
    """Of all residuals, each in its own arm's standard deviations."""

    def for_imputation_only(self, sizes: Ints) -> "Residuals":
        """In an unadjusted estimate, the covariates reach only the share that is imputed."""
        slopes = np.maximum(self.counts - self.df - 1, 0.0)
        df = self.df + slopes * self.counts / sizes
        return replace(self, df=df)

    def leaning_on(self, arm: int, donors: int, imputed: int, coefficients: int) -> "Residuals":
        """Where a few of an arm's outcomes stand in for its missing ones, they count for more.

        The arm's count becomes a harmonic mean of theirs and its own, by shares of the variance.
        """
        counts, df = self.counts.copy(), self.df.copy()
        theirs = (donors + imputed) ** 2 / donors
        share = theirs / (theirs + max(counts[arm] - donors, 0.0))
        lost = share * coefficients / donors + (1 - share) * (1 - df[arm] / counts[arm])
        counts[arm] = 1 / (share / donors + (1 - share) / counts[arm])
        df[arm] = counts[arm] * (1 - lost)
        return replace(self, counts=counts, df=df)


def residuals_of(outcome: Floats, arm: Ints, design: Floats) -> Residuals:
    """`design` is (n, p), and need hold neither the arms nor independent columns."""
    known = ~np.isnan(outcome)
    in_arm = np.eye(arm.max() + 1)[arm[known]]
    if not known.any():
        return Residuals(*np.zeros((3, in_arm.shape[1])))
    columns = np.hstack([in_arm[:, 1:], design[known] - design[known][:1]])
    columns = np.column_stack([np.ones(len(columns)), columns])
    basis = np.linalg.qr(columns[:, ~aliased_columns(columns)]).Q
    centred = outcome[known] - outcome[known][:1]
    values = centred - basis @ (centred @ basis)
    squares, df = values**2 @ in_arm, (1 - (basis**2).sum(axis=1)) @ in_arm
    squares[squares <= _ROUNDING * centred @ centred] = 0.0
    counts = in_arm.sum(axis=0)
    scores = (
        values / np.sqrt(np.where(squares > 0, squares / np.maximum(counts, 1), np.inf))[arm[known]]
    )
    return Residuals(counts, df, squares / np.maximum(df, 1.0), float(np.mean(scores**3)))


def covariate_columns(
    trial: Trial, covariates: list[str], visit: int, *, own_slopes: bool = False
) -> Floats:
    columns = subject_design(trial, main_effects(covariates), visit=visit).matrix[:, 1:]
    if not own_slopes:
        return columns
    centred = columns - columns[0]
    return np.hstack([centred * (trial.arm == arm)[:, None] for arm in range(len(trial.arms))])


def corrected(
    record: ArmEstimates, residuals: Residuals, resampling: Resampling, arm: Ints, *, rates: bool
) -> ArmEstimates:
    """With each arm's share of the variance made up, and Welch's degrees of freedom.

    The shares are those of the residual variances, so the correction is the same whether a score
    or its change is analysed. A rate's variance follows from the rate, and so needs no t.
    """
    counts, df = np.maximum(residuals.counts, 2.0), np.maximum(residuals.df, 1.0)
    equal = rates or not residuals.variances.any()
    working = (1.0 if equal else residuals.variances) / counts
    factors = _factors(counts, counts - df, resampling, arm)
    shares = working / factors / np.sum(working / factors)
    least, arms, average = factors.min(), len(counts), shares @ factors

    def made_up(covariance: Floats) -> Floats:
        own = covariance[..., :arms, :arms]
        # For independent arms, the sum of their variances. What all arms share cancels.
        total = (arms * np.trace(own, axis1=-2, axis2=-1) - own.sum(axis=(-2, -1))) / (arms - 1)
        extra = (average - least) * covariance.diagonal(axis1=-2, axis2=-1)
        extra[..., :arms] = total[..., None] * shares * (factors - least)
        result: Floats = least * covariance + extra[..., None] * np.eye(len(record.estimate))
        return result

    record = replace(record, covariance=made_up(record.covariance))
    if record.reduced_covariances is not None:
        record = replace(record, reduced_covariances=made_up(record.reduced_covariances))
    if rates:
        return record
    noise = noise_for_independent_arms(working, df)
    return replace(record, variance_noise=noise, model_covariance=np.diag(working))


def describe_correction(settings: SmallSampleSettings) -> str:
    """To follow the sentence on where the standard errors come from."""
    return settings.small_sample_correction * (
        " The variance was corrected for the number of outcomes in each arm, and estimates other "
        "than rates were referred to t with Welch's degrees of freedom."
    )


def _factors(counts: Floats, coefficients: Floats, resampling: Resampling, arm: Ints) -> Floats:
    """By how much each arm's variance falls short, with m outcomes and p coefficients.

    Residuals lose p/m of it. Exp(1) weights lose as much again, whereas whole resamples and the
    jackknife win that back, since each is fitted to fewer subjects. Only the bootstrap's loss
    for the arm's mean remains.
    """
    if resampling.scheme == "jackknife":
        return np.ones(len(counts))
    lost = coefficients if resampling.scheme == "exponential" else np.ones(len(counts))
    if resampling.small_strata:
        strata = [len(np.unique(resampling.strata[arm == k])) for k in range(len(counts))]
        lost = np.maximum(lost - strata, 0.0)
    return (counts + lost * (resampling.scheme == "exponential")) / (counts - lost)
