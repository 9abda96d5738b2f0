"""An analysis's completed data sets as one long table."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from trialgap.analysis.quantities import Step
from trialgap.analysis.whole_analysis import run_analysis
from trialgap.config.analyses import settings_classes
from trialgap.config.base import Stage
from trialgap.core.errors import ConfigError, listing
from trialgap.core.labels import find_label, match_label
from trialgap.core.outputs import Note
from trialgap.core.trial import Trial
from trialgap.core.wording import joined
from trialgap.methods.completed_data import CompletedData
from trialgap.methods.context import Occasion, load_method

Completer = Callable[[Step, Occasion], Iterable[CompletedData]]

_MOST_ROWS = 50_000_000
_SCALES = {
    "change": "`value` is the change from baseline.",
    "percent_change": "`value` is the percent change from baseline.",
    "log": "`value` and the baseline are natural logs, as they were analysed.",
}


def completed_table(
    context: Step, covariates: Sequence[str], at: str | None = None
) -> tuple[pd.DataFrame, list[Note]]:
    """Run the analysis up to its estimates. `at` names the results that must be reproduced."""
    complete, occasion = _completer(context), _occasion(context, at)
    trial, settings = context.trial, vars(context.settings)
    counts = (settings.get("imputations"), settings.get("models"))
    rows = np.prod([count for count in counts if isinstance(count, int)], dtype=float)
    rows *= trial.outcome.size * len(settings.get("assumptions", "1"))
    if rows > _MOST_ROWS:
        raise ConfigError(
            f"its completed data sets have {rows:,.0f} rows, and the limit is {_MOST_ROWS:,}. "
            "Export an analysis with fewer imputations or assumptions."
        )
    earlier = run_analysis(context, until=Stage.ESTIMATE)
    parts = list(complete(replace(context, earlier=earlier), occasion))
    table, renamed = _long(trial, parts, covariates)
    notes = [Note(_SCALES[trial.scale])] if trial.scale in _SCALES and not trial.binary else []
    notes += [note for part in parts for note in part.notes]
    return table, [*dict.fromkeys(notes), *renamed]


def _completer(context: Step) -> Completer:
    method, kind = load_method(context), context.recorded.kind
    if hasattr(method, "completed_data"):
        return cast(Completer, method.completed_data)
    able = [
        f"`{name}`"
        for name, settings in settings_classes().items()
        if kind in settings.modules
        and hasattr(import_module(f"trialgap.methods.{settings.modules[kind]}"), "completed_data")
    ]
    raise ConfigError(
        f"`method: {context.settings.method}` fills in no outcomes, so it has no completed data. "
        f"For this endpoint, use {joined(able, 'or')}."
    )


def _occasion(context: Step, at: str | None) -> Occasion:
    if at is None:
        return context.main_occasion()
    labels = [one.label for one in context.occasions()]
    if match_label(at, labels) is None:
        raise ConfigError(f"--at: it has no results for {at!r}. Choose from {listing(labels, 25)}.")
    return context.occasions()[find_label(at, labels, kind="visit", key="--at")]


def _long(
    trial: Trial, parts: list[CompletedData], covariates: Sequence[str]
) -> tuple[pd.DataFrame, list[Note]]:
    """Text is held as categories, which keeps a table of many imputations small."""

    def column(by_part: Iterable[Any]) -> NDArray[Any]:
        pairs = zip(by_part, parts, strict=True)
        return np.concatenate([np.broadcast_to(v, part.values.shape).ravel() for v, part in pairs])

    def shared(values: NDArray[Any], labels: Sequence[str] | None = None) -> Any:
        if labels is None:
            return column([values] * len(parts))
        codes = np.nan_to_num(values, nan=-1).astype(np.int32)
        return pd.Categorical.from_codes(shared(codes), pd.Index(labels))

    names, subjects = pd.Index([part.assumption for part in parts]), np.arange(len(trial.arm))
    table = {
        "imputation": column(1 + np.arange(len(part.values))[:, None, None] for part in parts),
        "assumption": pd.Categorical.from_codes(column(range(len(parts))), names),
        "subject": shared(subjects[:, None], trial.subjects),
        "arm": shared(trial.arm[:, None], trial.arms),
        "visit": shared(np.arange(len(trial.visits)), trial.visits),
        "value": column(part.values for part in parts),
        "imputed": column(~trial.measured & ~np.isnan(part.values) for part in parts),
    }
    extras = {name: column(part.extras[name] for part in parts) for name in parts[0].extras}
    notes = []
    for name, values, labels in _covariates(trial, covariates):
        free = name
        # SAS takes no account of case.
        while free.casefold() in map(str.casefold, (*table, *extras)):
            free += "_covariate"
        table[free] = shared(values.reshape(len(subjects), -1), labels)
        notes += [Note(f"The covariate {name!r} is called {free!r}.")] * (free != name)
    return pd.DataFrame(table | extras, copy=False), notes


def _covariates(
    trial: Trial, named: Sequence[str]
) -> Iterator[tuple[str, NDArray[Any], Sequence[str] | None]]:
    """As the models saw them: a mean that stands in for a gap comes with its indicator."""
    known = list(trial.columns)
    positions = (match_label(name, known) for name in (trial.baseline_name, *named) if name)
    for name in dict.fromkeys(known[position] for position in positions if position is not None):
        column = trial.columns[name]
        if not column.problem:
            yield name, column.values, column.levels
            if column.filled is not None:
                yield f"{name}_missing", column.filled.astype(int), None
