"""A binary outcome completed at every visit, each as an analysis of that visit would impute it."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from trialgap.config.analyses.binary_settings import EarlierVisitsSettings
from trialgap.core.arrays import Bools, Floats
from trialgap.core.outputs import Note, Output
from trialgap.methods.binary.logistic_models import earlier_visits
from trialgap.methods.completed_data import CompletedData, visit_by_visit, with_settings
from trialgap.methods.context import Context

S = TypeVar("S", bound=EarlierVisitsSettings)

_APART = Note(
    "Each visit has its own imputation model, so a subject's imputed visits are independent given "
    "their observed ones. Analyse one visit at a time.",
    warning=True,
)


def completed_successes(
    context: Context[S],
    assumption: str,
    impute: Callable[[Context[S]], Output],
    imputed: Callable[[Context[S], int], Bools],
) -> CompletedData:
    """`imputed` reads a visit's (M, D, missing) outcomes from what `impute` stored."""
    labels = context.trial.visits

    def fill(visit: int) -> Floats:
        own = context
        if visit not in context.visits():
            earlier = [labels[one] for one in earlier_visits(context, visit)]
            own = with_settings(context, at=[labels[visit]], earlier_visits=earlier)
            own = replace(own, earlier=impute(own))
        values = imputed(own, visit)
        return values.reshape(values.shape[0] * values.shape[1], -1).astype(float)

    return visit_by_visit(context, assumption, fill, [_APART] * (len(labels) > 1))
