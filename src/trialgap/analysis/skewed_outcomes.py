"""The one warning for every result that a skewed outcome puts off its level."""

from collections.abc import Iterator

import numpy as np

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.core.wording import number, visit_name
from trialgap.methods.context import Context
from trialgap.methods.small_samples import Residuals, covariate_columns, residuals_of

_LEAST_SKEWNESS = 0.5
_CHANCE = 2.0
"""Standard errors by which the skewness must pass that of normal residuals."""
_OF_A_CONTRAST = 0.06
"""By Edgeworth's expansion of the t statistic, this takes a one-sided level of 2.5% to 3%."""
_IMPUTED_SHARE = 0.05


def skewed_outcomes(context: Context[AnalysisSettings]) -> Iterator[str]:
    """Judged from the residuals of the subjects with an outcome."""
    trial, estimands = context.trial, {target.estimand for target in context.earlier.estimates}
    if trial.kind != "continuous":
        return
    for occasion in context.occasions():
        design = covariate_columns(trial, context.settings.covariates, occasion.visits[-1])
        found = residuals_of(occasion.of(trial.outcome), trial.arm, design)
        if (found.df < 2).any() or not found.variances.all():
            continue
        if abs(found.skewness) < max(_LEAST_SKEWNESS, _CHANCE * np.sqrt(6 / found.counts.sum())):
            continue
        skewed = (
            f"At {visit_name(occasion.label)} the outcomes are skewed (the residuals' skewness is "
            f"{number(found.skewness, 1)})"
        )
        logs = "" if trial.scale == "log" else " Positive scores may suit `analyse_as: log`."
        if "mean" in estimands and _of_worst_contrast(found) > _OF_A_CONTRAST:
            yield (
                f"{skewed}, and the arms differ in spread or in their number of outcomes. A "
                f"one-sided test of means then errs too often in one direction.{logs}"
            )
        if estimands - {"mean"} and (found.counts < (1 - _IMPUTED_SHARE) * trial.arm_sizes).any():
            yield (
                f"{skewed}, but were imputed from a normal law, which biases responder rates and "
                f"quantiles.{logs} For a rate, give the endpoint `success: {{threshold: ...}}` "
                "and use `multiple_imputation`."
            )


def _of_worst_contrast(found: Residuals) -> float:
    """The skewness of a difference of means. It cancels between arms that are alike."""
    variances = found.variances / found.counts
    thirds = abs(found.skewness) * variances**1.5 / np.sqrt(found.counts)
    return float(((thirds[:, None] - thirds) / (variances[:, None] + variances) ** 1.5).max())
