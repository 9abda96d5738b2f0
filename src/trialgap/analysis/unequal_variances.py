"""The one warning for every method that takes the arms to share a variance."""

from collections.abc import Iterator

import numpy as np

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.core.wording import number, visit_name
from trialgap.methods.context import Context
from trialgap.methods.small_samples import covariate_columns, residuals_of

_LEAST_SHARE = 0.9
"""A standard error this much too small takes a one-sided level of 2.5% to 3.9%."""
_LARGEST_RATIO = 1.5
"""Of two arms' SDs. Beyond it a shared variance misplaces the imputed tails, at any allocation."""
_CHANCE = 2.0
"""Standard errors by which a ratio must pass 1 before it says anything of the tails."""


def unequal_variances(context: Context[AnalysisSettings]) -> Iterator[str]:
    """Judged from the residuals of the subjects with an outcome."""
    trial, remedy = context.trial, context.settings.unpooling()
    if remedy is None or trial.kind != "continuous":
        return
    tails = any(target.estimand != "mean" for target in context.earlier.estimates)
    for occasion in context.occasions():
        design = covariate_columns(trial, context.settings.covariates, occasion.visits[-1])
        found = residuals_of(occasion.of(trial.outcome), trial.arm, design)
        variances, counts, df = found.variances, found.counts, found.df
        if (df < 2).any() or not variances.all():
            continue
        own, pooled = variances / counts, df @ variances / df.sum() / counts
        understated = pooled[:, None] + pooled < _LEAST_SHARE**2 * (own[:, None] + own)
        logs = np.log(variances[:, None] / variances) / 2
        noise = np.sqrt((1 / df[:, None] + 1 / df) / 2)
        apart = tails & (logs > np.maximum(np.log(_LARGEST_RATIO), _CHANCE * noise))
        if ((understated | apart) & (logs > 0)).any():
            spreads = [
                f"{number(np.sqrt(variances[arm]))} in {trial.arm_called(trial.arms[arm])}"
                for arm in (variances.argmax(), variances.argmin())
            ]
            yield (
                f"At {visit_name(occasion.label)} the arms may not share one variance, as this "
                f"analysis assumes: the residual SD is {spreads[0]} and {spreads[1]}. Its "
                f"intervals and tests may then be too confident. Prefer `{remedy}`."
            )
