"""A whole analysis in memory, by the same steps as the pipeline's jobs."""

from dataclasses import replace

from trialgap.analysis.steps import run_step
from trialgap.analysis.testing import run_tests
from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.base import Stage
from trialgap.core.outputs import Output
from trialgap.methods.context import Context


def run_analysis(context: Context[AnalysisSettings], until: Stage = Stage.TEST) -> Output:
    """Every stage's output together; the tables `estimates` and `tests` are the results."""
    for stage in context.settings.stages():
        if stage <= until:
            output = run_tests(context) if stage is Stage.TEST else run_step(stage, context)
            context = replace(context, earlier=context.earlier + output)
    return context.earlier
