"""Run one of a method's own stages."""

from dataclasses import replace

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.base import Stage
from trialgap.core.outputs import Output
from trialgap.methods.context import Context, load_method


def run_step(stage: Stage, context: Context[AnalysisSettings]) -> Output:
    """Fit, impute or estimate, seeing only the keys that the stage's fingerprint covers."""
    step = getattr(load_method(context), stage.name.lower())
    output: Output = step(replace(context, settings=context.settings.visible_to(stage)))
    return output
