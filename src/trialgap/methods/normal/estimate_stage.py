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
from trialgap.methods.normal.cautions import adjustment_cautions, estimand_cautions
from trialgap.methods.normal.completion import Completion
from trialgap.methods.normal.imputation_models import Models
from trialgap.methods.normal.scenarios import Scenario
from trialgap.methods.normal.shifts import planned_shifts, shift_notes
from trialgap.methods.normal.wanted_estimands import Wanted, wanted_at

Completer = Callable[[Models, Scenario, int], Completion]
ModelsFor = Callable[[Estimand], Models]
"""Which resampled models serve an estimand, for a method that has more than one set."""

_BAND_TAIL = 0.025


def estimate_all(
    models: Models, complete: Completer, models_for: ModelsFor | None = None
) -> Output:
    trial, settings, visits = models.trial, models.settings, models.context.visits()
    shifts = planned_shifts(trial, settings)
    wanted = {visit: wanted_at(trial, settings, visit) for visit in visits}
    estimates: dict[Target, ArmEstimates] = {}
    curves: list[dict[str, Any]] = []
    notes = [*shift_notes(trial, settings, visits), *adjustment_cautions(trial, settings)]
    used = {models: None}
    for scenario, visit in product(models.scenarios, visits):
        batches: dict[tuple[Models, bool], list[Wanted]] = {}
        for one in wanted[visit]:
            source = models_for(one.estimand) if models_for else models
            batches.setdefault((source, one.curve is not None), []).append(one)
        for (source, are_curves), batch in batches.items():
            used[source] = None
            completion = complete(source, scenario, visit)
            roster, estimands = completion.imputer.roster, [one.estimand for one in batch]
            shift = shifts[roster.missing, visit]
            targets = [Target(scenario.name, one.label, trial.visits[visit]) for one in batch]
            if are_curves:
                for parts in zip(targets, batch, completion.rows(estimands, shift), strict=True):
                    curves += _curve(completion, *parts)
            else:
                records = completion.records(estimands, shift)
                estimates.update(zip(targets, records, strict=True))
                for one, record in zip(batch, records, strict=True):
                    notes += estimand_cautions(one, roster, record)
            notes += completion.notes
    tables = {"curves": table_from_rows(curves)} if curves else {}
    output = Output(tables=tables, notes=notes, estimates=estimates)
    return sum((source.output for source in used), Output()) + output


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
