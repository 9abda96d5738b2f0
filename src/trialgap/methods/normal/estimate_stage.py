"""The estimate stage: every estimand under every scenario, at every analysed visit."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy.special import stdtrit

from trialgap.core.arrays import Floats
from trialgap.core.outputs import Output, Target, table_from_rows
from trialgap.core.record import ArmEstimates
from trialgap.estimation.estimands import Estimand, Quantiles, Shares
from trialgap.estimation.resampling import Scheme
from trialgap.methods.normal.cautions import estimand_cautions, pile_up_cautions
from trialgap.methods.normal.completion import Completion
from trialgap.methods.normal.imputation_models import Models
from trialgap.methods.normal.imputer import Imputer, imputer_for
from trialgap.methods.normal.wanted_estimands import Wanted, wanted_at
from trialgap.methods.planned_model import require_estimates
from trialgap.methods.shifts import shift_notes, shifts_at

Completer = Callable[[Models, Imputer], Completion]
ModelsFor = Callable[[Estimand], Models]
"""Which resampled models serve an estimand, for a method that has more than one set."""

_BAND_TAIL = 0.025


def estimate_all(
    models: Models, complete: Completer, models_for: ModelsFor | None = None
) -> Output:
    context, settings, trial = models.context, models.settings, models.context.trial
    notes = shift_notes(trial, settings, context.visits())
    wanted = {}
    for occasion in context.occasions():
        wanted[occasion], on_models = wanted_at(context, occasion)
        notes += [*on_models, *pile_up_cautions(trial, wanted[occasion], occasion)]
    estimates: dict[Target, ArmEstimates] = {}
    curves: list[dict[str, Any]] = []
    for scenario, occasion in product(models.scenarios, wanted):
        batches: dict[tuple[Scheme, bool], tuple[Models, list[Wanted]]] = {}
        for one in wanted[occasion]:
            source = models_for(one.estimand) if models_for else models
            key = source.resampling.scheme, one.curve is not None
            batches.setdefault(key, (source, []))[1].append(one)
        for (_, are_curves), (source, batch) in batches.items():
            completion = complete(source, imputer_for(source, scenario, occasion))
            roster, estimands = completion.imputer.roster, [one.estimand for one in batch]
            shift = shifts_at(trial, settings, occasion)[roster.missing]
            targets = [Target(scenario.name, one.label, occasion.label) for one in batch]
            if are_curves:
                for parts in zip(targets, batch, completion.rows(estimands, shift), strict=True):
                    curves += _curve(completion, *parts)
                continue
            records = completion.records(estimands, shift)
            for target, one, record in zip(targets, batch, records, strict=True):
                estimates[target] = require_estimates(trial, record, occasion.label)
                notes += estimand_cautions(one, roster, record)
            notes += [*completion.imputer.notes, *completion.notes(records)]
    tables = {"curves": table_from_rows(curves)} if curves else {}
    return Output(tables=tables, notes=list(dict.fromkeys(notes)), estimates=estimates)


def _curve(
    completion: Completion, target: Target, wanted: Wanted, rows: Floats
) -> Iterator[dict[str, Any]]:
    """Each arm's distribution function, or its quantiles less the control's, with 95% bands."""
    arms, estimand = completion.models.trial.arms, wanted.estimand
    assert isinstance(estimand, Shares | Quantiles)
    if isinstance(estimand, Shares):
        points, versus, limits = estimand.limits, None, (0.0, 1.0)
    else:
        points, versus, limits = estimand.levels, 0, (-np.inf, np.inf)
    for position, point in enumerate(points):
        record = completion.pool(rows[..., position], estimand)
        for arm in range(0 if versus is None else 1, len(arms)):
            found = record.contrast(record.difference_weights(arm, versus))
            half_width = float(stdtrit(found.df, 1 - _BAND_TAIL)) * found.se
            yield {
                "assumption": target.assumption,
                "visit": target.visit,
                "scale": wanted.label,
                "curve": wanted.curve,
                "arm": arms[arm],
                "versus": "" if versus is None else arms[versus],
                "at": float(point),
                "estimate": found.estimate,
                "se": found.se,
                "lower": max(found.estimate - half_width, limits[0]),
                "upper": min(found.estimate + half_width, limits[1]),
            }
