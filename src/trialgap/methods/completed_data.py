"""Completed data sets at every visit, for an export.

A method that fills the gaps has `completed_data(context, at)`. For a context that has its
estimates, it returns a `CompletedData` per assumption, which gives the results at that occasion.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from trialgap.core.arrays import Floats
from trialgap.core.errors import TrialgapError
from trialgap.core.outputs import Note
from trialgap.core.wording import assumption_name, visit_name
from trialgap.methods.context import Context, S_co

T = TypeVar("T")


@dataclass(frozen=True)
class CompletedData:
    """The data sets of one assumption."""

    assumption: str
    """As the results name it."""
    values: Floats
    """(data sets, subjects, visits) on the scale analysed, with any delta."""
    notes: Sequence[Note] = ()
    """What someone who analyses them must know."""
    extras: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Further columns that their analysis needs. Each broadcasts against `values`."""


def with_settings(context: Context[S_co], **changed: object) -> Context[S_co]:
    return replace(context, settings=context.settings.model_copy(update=changed))


def at_each_visit(
    context: Context[S_co], assumption: str, make: Callable[[int], T]
) -> tuple[dict[int, T], list[Note]]:
    """A visit that is not analysed may be beyond the method, as when it has too few donors."""
    made, notes = {}, []
    for visit, label in enumerate(context.trial.visits):
        try:
            made[visit] = make(visit)
        except TrialgapError as error:
            if visit in context.visits():
                raise
            text = (
                f"Under {assumption_name(assumption)}, missing outcomes at {visit_name(label)} "
                f"cannot be imputed, and are left empty: {error}"
            )
            notes.append(Note(text, warning=True))
    return made, notes


def visit_by_visit(
    context: Context[S_co],
    assumption: str,
    fill: Callable[[int], Floats],
    notes: Iterable[Note] = (),
) -> CompletedData:
    """`fill` gives a visit's (data sets, missing subjects) values."""
    filled, problems = at_each_visit(context, assumption, fill)
    trial, last = context.trial, context.visits()[-1]
    values = np.tile(trial.outcome, (len(filled[last]), 1, 1))
    for visit, imputed in filled.items():
        values[:, ~trial.observed[:, visit], visit] = imputed
    named = context.mean_target(assumption, last).assumption
    return CompletedData(named, values, [*notes, *problems])


def filled_once(context: Context[S_co], values_at: Callable[[int], Floats]) -> list[CompletedData]:
    """For a method that fills each gap by a rule. `values_at` gives every subject's value."""

    def fill(visit: int) -> Floats:
        return values_at(visit)[None, ~context.trial.observed[:, visit]]

    return [visit_by_visit(context, context.settings.method, fill)]
