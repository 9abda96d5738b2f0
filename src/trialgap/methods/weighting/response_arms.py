"""One arm at one visit, as `method: nonignorable` fits and estimates it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from trialgap.config.analyses.nonignorable_settings import NonignorableSettings
from trialgap.core.arrays import Bools, Floats
from trialgap.core.design import Design, aliased_columns, subject_design, without_aliased
from trialgap.core.errors import ConfigError, DataError, FitError, listing
from trialgap.core.outputs import Note
from trialgap.core.terms import main_effects
from trialgap.methods.baseline_design import require_outcomes
from trialgap.methods.context import Context
from trialgap.models.response import means
from trialgap.models.response.arm_data import GAMMA_LIMIT, ArmData, arm_data
from trialgap.models.response.gamma_profile import calibrated_moments, weighting_at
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
    binary: bool
    notes: list[Note]
    """On the columns that this arm's model leaves out."""

    @property
    def where(self) -> str:
        return _where(self.label, self.visit)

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

    def roots(self) -> Floats:
        """(roots, k) in standard units, the one nearest to γ = 0 first."""
        roots = self.model.fit()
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

    def refit(self, weights: Floats, fitted: Floats) -> Floats:
        """(replicates, k) in standard units, from weights over this arm's subjects."""
        batches = self._batches(len(weights), smoothed=self.model.kernel is not None)
        return np.concatenate([self.model.refit(weights[rows], fitted) for rows in batches])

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
                for rows in self._batches(len(weights), smoothed=True)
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
        return self.settings.estimator == "ipw_normalised" or self.model.kernel is None

    def _batches(self, count: int, *, smoothed: bool) -> Iterator[slice]:
        nodes = len(self.kernel.nodes) if smoothed and not self.complete else 1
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
        names = trial.arms[index], trial.visits[visit]
        kept, notes = np.full(len(covariates.names), varies), list[Note]()
        if varies and np.isnan(outcome).any():
            own = Design(covariates.matrix[members], covariates.names)
            kept, notes = _estimable(own, ~np.isnan(outcome), _where(*names))
        data = arm_data(
            outcome,
            (covariates.matrix[members] * kept)[:, 1:],
            instruments.matrix[members, 1:] * varies,
        )
        arm = ResponseArm(settings, *names, members, data, terms, gamma, trial.binary, notes)
        if arm.estimates_gamma and data.instruments.shape[1] < len(instruments.names) - 1:
            columns = np.hstack([data.covariates, instruments.matrix[members, 1:]])
            used = (terms[0], *(terms[1 + column] for column in data.kept), *instruments.names[1:])
            notes += without_aliased(Design(columns, used), members[members], f"In {arm.where}")[1]
        arms.append(arm)
    return arms


def _where(arm: str, visit: str) -> str:
    return f"arm {arm!r} at visit {visit!r}"


def _estimable(covariates: Design, observed: Bools, where: str) -> tuple[Bools, list[Note]]:
    """Which columns the respondents can be weighted on."""
    design, notes = without_aliased(covariates, observed, f"In {where}")
    kept = np.isin(covariates.names, design.names)
    if notes and (unmatched := ~kept & ~aliased_columns(covariates.matrix)).any():
        text = (
            f"In {where}, some subjects with a missing outcome are unlike every respondent in "
            f"{listing(compress(covariates.names, unmatched))}. Respondents who match them on the "
            "other terms stand for them, which may bias the mean. Merge sparse levels."
        )
        notes.append(Note(text, warning=True))
    return kept, notes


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
            f"{listing(free)}, or use `variance: profile`."
        )
    return gammas


def require_identified(arm: ResponseArm) -> None:
    data = arm.data
    if not arm.depends_on_gamma:
        return
    if arm.residual_df < 1:
        raise DataError(
            f"{arm.where}: {len(data.outcome)} observed outcomes are too few for the response "
            "model's coefficients. Use fewer covariates."
        )
    if not arm.estimates_gamma:
        return
    if aliased_columns(data.predictors)[-1]:
        raise DataError(
            f"{arm.where}: the covariates predict the observed outcomes exactly, so gamma cannot "
            "be estimated. Use fewer covariates, or fix `gamma`."
        )
    if not data.instruments.size:
        raise DataError(
            f"{arm.where}: the instruments {listing(arm.settings.instruments)} do not vary, or "
            "repeat the covariates, so gamma cannot be estimated. Choose another, or fix `gamma`."
        )
