"""One arm at one visit, as `method: nonignorable` fits and estimates it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trialgap.config.analyses.nonignorable_settings import Estimator, NonignorableSettings
from trialgap.core.arrays import Bools, Floats
from trialgap.core.design import require_full_rank, subject_design
from trialgap.core.errors import ConfigError, DataError, listing
from trialgap.core.terms import main_effects
from trialgap.methods.arm_means import require_outcomes
from trialgap.methods.context import Context
from trialgap.models.response import means
from trialgap.models.response.arm_data import GAMMA_LIMIT, ArmData, arm_data
from trialgap.models.response.kernel import Kernel
from trialgap.models.response.response_fit import ResponseModel

Step = Context[NonignorableSettings]

MAX_KERNEL_SUBJECTS = 20_000
_BATCH_CELLS = 2_000_000


@dataclass(frozen=True)
class ResponseArm:
    settings: NonignorableSettings
    label: str
    visit: str
    members: Bools
    data: ArmData
    terms: tuple[str, ...]
    """The names of the coefficients in original units."""
    gamma: float | None
    """As fixed by the plan, per unit of the outcome."""

    @property
    def where(self) -> str:
        return f"arm {self.label!r} at visit {self.visit!r}"

    @property
    def complete(self) -> bool:
        return bool(self.data.observed.all())

    @property
    def estimates_gamma(self) -> bool:
        """With nobody missing, or one outcome for all, the mean is the same at every γ."""
        return self.gamma is None and not self.complete and bool(self.data.outcome.any())

    @cached_property
    def model(self) -> ResponseModel:
        smoothed = self.settings.fit == "kernel" and not self.complete
        gamma = None if self.estimates_gamma else self.per_sd(self.gamma or 0.0, "gamma")
        return ResponseModel(self.data, self.kernel if smoothed else None, gamma)

    @cached_property
    def kernel(self) -> Kernel:
        settings = self.settings
        if len(self.data.observed) > MAX_KERNEL_SUBJECTS:
            raise ConfigError(
                f"{self.where}: kernel smoothing is limited to {MAX_KERNEL_SUBJECTS:,} subjects "
                "per arm. Use `fit: calibration` with `estimator: ipw`."
            )
        on_index = None if settings.smooth_on is None else settings.smooth_on == "index"
        kernel = Kernel(self.data, settings.bandwidth, on_index)
        if unmatched := kernel.unmatched():
            raise DataError(
                f"{self.where}: {unmatched} subjects with a missing outcome have no respondent in "
                f"the same categories of {listing([*settings.covariates, *settings.instruments])}. "
                "Merge sparse levels, or set `smooth_on: index`."
            )
        return kernel

    def per_sd(self, gamma: float, key: str) -> float:
        if self.complete or not self.data.outcome.any():
            return 0.0
        sd = float(self.data.scales[-1])
        if abs(gamma) * sd > GAMMA_LIMIT:
            raise ConfigError(
                f"{key}: {gamma:g} is too extreme for {self.where}. It is a log odds ratio per "
                f"unit of the outcome (SD {sd:.3g}); keep it within ±{GAMMA_LIMIT / sd:.3g}."
            )
        return gamma * sd

    def refit(self, weights: Floats, fitted: Floats) -> Floats:
        """(replicates, k) in standard units, from weights over this arm's subjects."""
        batches = self._batches(len(weights), smoothed=self.model.kernel is not None)
        return np.concatenate([self.model.refit(weights[rows], fitted) for rows in batches])

    def means(self, estimator: Estimator, weights: Floats, coefficients: Floats) -> Floats:
        if self.complete or estimator.startswith("ipw"):
            normalised = self._normalises(estimator)
            return means.weighted_mean(self.data, weights, coefficients, normalised=normalised)
        return np.concatenate(
            [
                means.imputed_mean(
                    self.kernel, weights[rows], coefficients[rows], augmented=estimator == "aipw"
                )
                for rows in self._batches(len(weights), smoothed=True)
            ]
        )

    def variances(self, estimator: Estimator, coefficients: Floats) -> Floats:
        """The closed form, for fits of the trial itself at known γ."""
        data = self.data
        if self.complete:
            variance = data.scales[-1] ** 2 * data.outcome.var() / len(data.outcome)
            return np.full(len(coefficients), variance)
        normalised = self._normalises(estimator)
        return np.concatenate(
            [
                means.weighted_mean_variance(self.model, coefficients[rows], normalised=normalised)
                if estimator.startswith("ipw")
                else means.imputed_mean_variance(self.kernel, coefficients[rows])
                for rows in self._batches(len(coefficients), smoothed=uses_kernel(self.settings))
            ]
        )

    def _normalises(self, estimator: Estimator) -> bool:
        """Calibration makes the weights sum to n, so normalising only removes rounding error."""
        return estimator == "ipw_normalised" or self.model.kernel is None

    def _batches(self, count: int, *, smoothed: bool) -> Iterator[slice]:
        nodes = len(self.kernel.nodes) if smoothed else 1
        size = max(1, _BATCH_CELLS // (len(self.data.observed) * nodes))
        return (slice(start, start + size) for start in range(0, count, size))


def uses_kernel(settings: NonignorableSettings) -> bool:
    return settings.fit == "kernel" or not settings.estimator.startswith("ipw")


def response_arms(context: Step, visit: int) -> list[ResponseArm]:
    trial, settings = context.trial, context.settings
    require_outcomes(trial, visit)
    covariates = subject_design(trial, main_effects(settings.covariates), visit=visit)
    instruments = subject_design(trial, main_effects(settings.instruments), visit=visit)
    terms = (*covariates.names, "(gamma)")
    arms = []
    for index, gamma in enumerate(fixed_gammas(context)):
        members = trial.arm == index
        outcome = trial.outcome[members, visit]
        # With one outcome for all, no model can move the mean, and fitting one could only fail.
        varies = np.nanmin(outcome) < np.nanmax(outcome)
        data = arm_data(
            outcome,
            covariates.matrix[members, 1:] * varies,
            instruments.matrix[members, 1:] * varies,
        )
        label = trial.arms[index]
        arms.append(ResponseArm(settings, label, trial.visits[visit], members, data, terms, gamma))
    return arms


def fixed_gammas(context: Step) -> list[float | None]:
    """Each arm's γ; None where it is to be estimated."""
    trial, settings = context.trial, context.settings
    if not isinstance(settings.gamma, dict):
        gammas = [settings.gamma] * len(trial.arms)
    else:
        by_arm = {trial.arm_index(arm, "gamma"): value for arm, value in settings.gamma.items()}
        if len(by_arm) < len(settings.gamma):
            raise ConfigError(f"gamma: an arm is named twice among {listing(settings.gamma)}.")
        gammas = [by_arm.get(arm) for arm in range(len(trial.arms))]
    free = [arm for arm, gamma in zip(trial.arms, gammas, strict=True) if gamma is None]
    if free and not settings.instruments:
        raise ConfigError(
            f"gamma: there is no value for {listing(free)}, and no `instruments` to estimate one. "
            "Give every arm a value; 0 means missing at random."
        )
    if free and settings.variance == "closed_form":
        raise ConfigError(
            "`variance: closed_form` ignores the error of an estimated gamma. Fix `gamma` for "
            f"{listing(free)}, or use `variance: bootstrap`."
        )
    return gammas


def require_identified(arm: ResponseArm) -> None:
    data = arm.data
    if arm.complete:
        return
    names = [arm.terms[0], *(arm.terms[1 + column] for column in data.kept)]
    if not arm.estimates_gamma:
        require_full_rank(data.covariates[data.observed], names, arm.where)
        return
    require_full_rank(data.predictors, [*names, "the outcome"], arm.where)
    if not data.instruments.size:
        raise DataError(
            f"{arm.where}: the instruments {listing(arm.settings.instruments)} do not vary, or "
            "repeat the covariates, so gamma cannot be estimated. Choose another, or fix `gamma`."
        )
