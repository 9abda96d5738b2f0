"""Run one of a method's own stages."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.base import Stage
from trialgap.core.outputs import Output
from trialgap.core.refusals import OrRefusal, each
from trialgap.methods.context import Context, load_method

Step = Context[AnalysisSettings]


def run_step(stage: Stage, context: Step) -> Output:
    """Fit, impute or estimate, seeing only the keys that the stage's fingerprint covers."""
    step = getattr(load_method(context), stage.name.lower())
    output: Output = step(replace(context, settings=context.settings.visible_to(stage)))
    return output


def advance(
    stage: Stage, settings: AnalysisSettings, batch: Sequence[OrRefusal[Step]]
) -> list[OrRefusal[Step]]:
    """Trials of one kind, each with this stage's output added to what came earlier."""
    contexts = each(replace, batch, settings=settings.visible_to(stage))
    sound = [context for context in contexts if isinstance(context, Context)]
    method = next(iter(each(load_method, sound[:1])), None)
    if stage is Stage.FIT and (fit_together := getattr(method, "fit_together", None)):
        outputs = fit_together(contexts)
    else:
        outputs = each(partial(run_step, stage), contexts)
    return [
        replace(context, earlier=context.earlier + output)
        if isinstance(context, Context) and isinstance(output, Output)
        else output
        for context, output in zip(contexts, outputs, strict=True)
    ]
