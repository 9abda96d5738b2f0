"""One arm at one visit, as `method: nonignorable` fits and estimates it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trialgap.config.analyses.nonignorable_settings import NonignorableSettings
from trialgap.core.arrays import Bools, Floats, row_blocks
from trialgap.core.errors import ConfigError, DataError, FitError, listing
from trialgap.core.outputs import Note
from trialgap.methods.context import Context
from trialgap.models.response import means
from trialgap.models.response.arm_data import GAMMA_LIMIT, ArmData
from trialgap.models.response.gamma_profile import calibrated_moments, weighting_at
from trialgap.models.response.kernel import Kernel
from trialgap.models.response.lockstep import Solving
from trialgap.models.response.response_fit import ResponseModel

Step = Context[NonignorableSettings]

MAX_KERNEL_SUBJECTS = 20_000


@dataclass(frozen=True)
class ResponseArm:
    settings: NonignorableSettings
    label: str
    visit: str
    members: Bools
    data: ArmData
    unchecked_kernel: Callable[[], Kernel]
    terms: tuple[str, ...]
    """The names of the coefficients in original units."""
    gamma: float | None
    """As fixed by the plan, per unit of the outcome."""
    binary: bool
    notes: list[Note]
    """On the columns that this arm's model leaves out."""
    unlike: int
    """How many subjects are at a covariate's level that no respondent has."""
    where: str
    """The arm and the visit, for a sentence."""

    @property
    def complete(self) -> bool:
        return bool(self.data.observed.all())

    @property
    def depends_on_gamma(self) -> bool:
        """With nobody missing, or one outcome for all, the mean is the same at every γ."""
        return not self.complete and bool(self.data.outcome.any())

    @property
    def estimates_gamma(self) -> bool:
        return self.gamma is None and self.depends_on_gamma

    @property
    def gamma_limit(self) -> float:
        """The largest |γ| per unit of the outcome."""
        return GAMMA_LIMIT / float(self.data.scales[-1]) if self.depends_on_gamma else np.inf

    @property
    def residual_df(self) -> int:
        return len(self.data.outcome) - (1 if self.complete else self.data.covariates.shape[1])

    @cached_property
    def model(self) -> ResponseModel:
        gamma = None if self.estimates_gamma else self.per_sd(self.gamma or 0.0, "gamma")
        return ResponseModel(self.data, self.kernel if self._smoothed else None, gamma)

    @property
    def _smoothed(self) -> bool:
        return self.settings.fit == "kernel" and not self.complete

    @cached_property
    def kernel(self) -> Kernel:
        settings = self.settings
        if len(self.data.observed) > MAX_KERNEL_SUBJECTS:
            raise ConfigError(
                f"{self.where}: kernel smoothing is limited to {MAX_KERNEL_SUBJECTS:,} subjects "
                "per arm. Use `fit: calibration` with `estimator: ipw`."
            )
        kernel = self.unchecked_kernel()
        if unmatched := kernel.unmatched or (0 if kernel.on_index else self.unlike):
            raise DataError(
                f"{self.where}: {unmatched} subjects with a missing outcome have no respondent in "
                f"the same categories of {listing([*settings.covariates, *settings.instruments])}. "
                "Merge sparse levels, or set `smooth_on: index`."
            )
        return kernel

    def per_sd(self, gamma: float, key: str) -> float:
        if not self.depends_on_gamma:
            return 0.0
        sd = float(self.data.scales[-1])
        if abs(gamma) > self.gamma_limit:
            raise ConfigError(
                f"{key}: {gamma:g} is too extreme for {self.where}. It is a log odds ratio per "
                f"unit of the outcome (SD {sd:.3g}); keep it within ±{self.gamma_limit:.3g}."
            )
        return min(max(gamma * sd, -GAMMA_LIMIT), GAMMA_LIMIT)

    @property
    def _regresses(self) -> bool:
        """Whether the mean and its variance come from `calibrated_moments`."""
        return self.settings.variance == "profile" and not self.complete

    def fit_at(self, gammas: Floats) -> Floats:
        """(gammas, k) in standard units: the fit at each known γ, NaN where there is none."""
        return weighting_at(self.data, gammas) if self._regresses else self.model.fit_at(gammas)

    def fit_known(self, gamma: float) -> Floats:
        """(1, k): the fit at one known γ per SD, or a refusal."""
        fitted = self.fit_at(np.array([gamma]))
        if np.isnan(fitted[0, 0]):
            raise self.unmatched_covariates()
        return fitted

    def roots(self) -> Solving[Floats]:
        """(roots, k) in standard units, the one nearest to γ = 0 first."""
        roots = yield from self.model.fit()
        if len(roots):
            return roots
        if not self.estimates_gamma:
            raise self.unmatched_covariates()
        raise FitError(
            f"{self.where}: no gamma within ±{self.gamma_limit:.3g} solves the response model. The "
            "instrument may be weak, which `variance: profile` allows for, or may affect response "
            "directly. Choose another, or fix `gamma` and vary it with `gamma_grid`."
        )

    def unmatched_covariates(self) -> FitError:
        return FitError(
            f"{self.where}: the response model has no solution, because no weighting of the "
            "respondents resembles the subjects who are missing. Use fewer covariates."
        )

    def refit(self, weights: Floats, fitted: Floats) -> Solving[Floats]:
        """(replicates, k) in standard units, from weights over this arm's subjects."""
        found = np.empty((len(weights), len(fitted)))
        for rows in self._batches(len(weights), smoothed=self._smoothed):
            found[rows] = yield from self.model.refit(weights[rows], fitted)
        return found

    def trial_means(self, coefficients: Floats) -> Floats:
        if self.complete:
            return np.full(len(coefficients), self.data.centres[-1])
        if self._regresses:
            found = calibrated_moments(self.data, coefficients)[0]
            return found.clip(0.0, 1.0) if self.binary else found
        weights = np.broadcast_to(1.0, (len(coefficients), len(self.data.observed)))
        return self.means(weights, coefficients)

    def means(self, weights: Floats, coefficients: Floats) -> Floats:
        estimator = self.settings.estimator
        if self.complete or estimator.startswith("ipw"):
            return means.weighted_mean(
                self.data, weights, coefficients, normalised=self._normalises
            )
        return np.concatenate(
            [
                means.imputed_mean(
                    self.kernel, weights[rows], coefficients[rows], augmented=estimator == "aipw"
                )
                for rows in self._batches(len(weights), smoothed=False)
            ]
        )

    def variances(self, coefficients: Floats) -> Floats:
        """The closed form, for fits of the trial itself at known γ."""
        smoothed = self.settings.variance != "profile" and uses_kernel(self.settings)
        batches = self._batches(len(coefficients), smoothed=smoothed)
        return np.concatenate([self._variances(coefficients[rows]) for rows in batches])

    def _variances(self, coefficients: Floats) -> Floats:
        data, corrected = self.data, self.settings.variance == "profile"
        if self.complete:
            spread = data.outcome.var(ddof=int(corrected and not self.binary))
            return np.full(len(coefficients), data.scales[-1] ** 2 * spread / len(data.outcome))
        if self._regresses:
            return calibrated_moments(data, coefficients)[2][:, 0, 0]
        if self.settings.estimator.startswith("ipw"):
            return means.weighted_mean_variance(
                self.model, coefficients, normalised=self._normalises
            )
        return means.imputed_mean_variance(self.kernel, coefficients)

    @property
    def _normalises(self) -> bool:
        """Calibration makes the weights sum to n, so normalising only removes rounding error."""
        return self.settings.estimator == "ipw_normalised" or not self._smoothed

    def _batches(self, count: int, *, smoothed: bool) -> list[slice]:
        nodes = len(self.kernel.nodes) if smoothed and not self.complete else 1
        return row_blocks(count, len(self.data.observed) * nodes)


def uses_kernel(settings: NonignorableSettings) -> bool:
    return settings.fit == "kernel" or not settings.estimator.startswith("ipw")
