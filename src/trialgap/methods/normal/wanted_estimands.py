"""The plan's estimands, set up for one visit of the trial."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from trialgap.config.analyses.estimand_settings import (
    DistributionEstimand,
    QuantileEstimand,
    ResponderEstimand,
    ScaleName,
    labelled,
)
from trialgap.config.analyses.imputation_settings import ImputationSettings
from trialgap.core.arrays import Floats
from trialgap.core.design import require_full_rank, subject_design
from trialgap.core.errors import ConfigError, DataError
from trialgap.core.terms import main_effects
from trialgap.core.trial import Trial
from trialgap.estimation.estimands import Estimand, Mean, Quantiles, Shares
from trialgap.estimation.linear_model import Adjustment
from trialgap.estimation.samples import Scale

CURVE_LEVELS = np.arange(1, 20) / 20
_CURVE_POINTS = 61
_ROUNDING = 1e-10
"""A change such as 7.1 − 7.6 reaches a threshold of −0.5, whatever binary arithmetic says."""


@dataclass(frozen=True)
class Wanted:
    label: str
    """Its name in the results; for a curve, the name of its scale."""
    estimand: Estimand
    curve: Literal["distribution", "quantile_effect"] | None = None


def wanted_at(trial: Trial, settings: ImputationSettings, visit: int) -> list[Wanted]:
    scales: dict[ScaleName, Scale] = {}

    def scale_for(name: ScaleName) -> Scale:
        return scales.setdefault(name, _scale(trial, name))

    wanted = []
    for label, planned in labelled(settings.estimands):
        if isinstance(planned, ResponderEstimand):
            rule = planned.responder
            wanted.append(Wanted(label, _responder(trial, scale_for(rule.scale), rule.threshold)))
        elif isinstance(planned, QuantileEstimand):
            levels = np.array([planned.quantile.level])
            wanted.append(Wanted(label, Quantiles(scale_for(planned.quantile.scale), levels)))
        elif isinstance(planned, DistributionEstimand):
            name = planned.distribution.scale
            scale = scale_for(name)
            grid = _grid(scale.of(trial.outcome[:, visit]))
            wanted.append(Wanted(name, Shares(scale, grid), "distribution"))
            wanted.append(Wanted(name, Quantiles(scale, CURVE_LEVELS), "quantile_effect"))
        elif planned == "mean":
            wanted.append(Wanted(label, Mean(_adjustment(trial, settings, visit))))
        else:
            raise ConfigError(
                "estimands: a `proportion` needs a binary outcome. For the share of subjects who "
                "reach a threshold, write `responder: {threshold: ...}`."
            )
    return wanted


def _scale(trial: Trial, name: ScaleName) -> Scale:
    offset, divisor = np.zeros(len(trial.subjects)), np.ones(len(trial.subjects))
    if name == "outcome" or name == ("change" if trial.change_from_baseline else "value"):
        return Scale(offset, divisor)
    baseline = trial.baseline(f"The scale `{name}`")
    if name == "value":
        return Scale(baseline, divisor)
    if name == "relative_change":
        if (baseline <= 0).any():
            raise DataError(
                f"a relative change needs a positive baseline, but {trial.baseline_name!r} is zero "
                f"or less for subjects {trial.name_subjects(baseline <= 0)}. Use `scale: change`."
            )
        divisor = baseline
    return Scale(offset if trial.change_from_baseline else -baseline, divisor)


def _responder(trial: Trial, scale: Scale, threshold: float) -> Shares:
    """On a scale turned so that lower is better, responders are those at or below a limit."""
    turned = Scale(scale.offset, -trial.direction * scale.divisor)
    slack = _ROUNDING * (abs(threshold) + np.nanmedian(np.abs(turned.of(trial.outcome.T))))
    return Shares(turned, np.array([-trial.direction * threshold + slack]))


def _grid(observed: Floats) -> Floats:
    low, high = np.nanquantile(observed, [0.005, 0.995])
    margin = 0.05 * (high - low)
    return np.linspace(low - margin, high + margin, _CURVE_POINTS)


def _adjustment(trial: Trial, settings: ImputationSettings, visit: int) -> Adjustment:
    terms = main_effects([] if settings.adjust == "none" else settings.covariates)
    design = subject_design(trial, terms, visit=visit)
    interacted = settings.adjust != "ancova"
    if interacted:
        for arm, label in enumerate(trial.arms):
            rows = design.matrix[trial.arm == arm]
            _require_residuals(rows, design.names, f"adjust: {settings.adjust}, in arm {label!r}")
    else:
        whole = subject_design(trial, [(trial.arm_name,), *terms], visit=visit)
        _require_residuals(whole.matrix, whole.names, "adjust: ancova")
    return Adjustment(trial.arm, design.matrix[:, 1:], interacted=interacted)


def _require_residuals(rows: Floats, names: tuple[str, ...], where: str) -> None:
    if len(rows) <= len(names):
        raise DataError(
            f"{where}: {len(rows)} subjects are too few for {len(names)} coefficients and a "
            "variance. Use fewer covariates."
        )
    require_full_rank(rows, names, where)
