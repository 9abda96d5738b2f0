"""Summary statistics of an endpoint by visit and arm, before anything is imputed."""

import math
from collections.abc import Iterator

import numpy as np

from trialgap.analysis.quantities import Step
from trialgap.core.arrays import Floats
from trialgap.core.outputs import Row
from trialgap.core.scales import as_scores
from trialgap.core.trial import Trial


def descriptive_rows(context: Step) -> list[Row]:
    """Of the outcomes that this analysis starts from, so after its `after_event`."""
    trial, rows = context.trial, []
    filled = trial.observed & ~trial.measured
    for visit, variable, values in variables(trial):
        for arm in trial.arm_order:
            known = (trial.arm == arm) & ~np.isnan(values)
            row = {
                "analysis": context.name,
                "endpoint": trial.endpoint,
                "visit": "" if visit is None else trial.visits[visit],
                "variable": variable,
                "arm": trial.arms[arm],
                "subjects": int(trial.arm_sizes[arm]),
                "n": int(known.sum()),
                "filled": 0 if visit is None else int(filled[known, visit].sum()),
            }
            rows.append(row | _statistics(values[known]))
    return rows


def variables(trial: Trial) -> Iterator[tuple[int | None, str, Floats]]:
    """Every subject's value of each variable, after its visit. The baseline has no visit."""
    if trial.follow_up is not None:
        yield 0, "events", trial.follow_up.count
        yield 0, "exposure" if trial.kind == "count" else "time", trial.follow_up.time
    elif trial.binary:
        yield from ((visit, "success", values) for visit, values in enumerate(trial.outcome.T))
    else:
        yield from _of_scores(trial)


def _of_scores(trial: Trial) -> Iterator[tuple[int | None, str, Floats]]:
    baseline = np.full(len(trial.arm), np.nan)
    if trial.baseline_name is not None:
        column = trial.columns[trial.baseline_name]
        own = (
            column.values
            if column.filled is None
            else np.where(column.filled, np.nan, column.values)
        )
        baseline = np.exp(own) if trial.scale == "log" else own
        yield None, "baseline", baseline
        if trial.scale == "log":
            yield None, "log_baseline", own
    for visit, outcome in enumerate(trial.outcome.T):
        scores = as_scores(trial.scale, outcome, baseline)
        found = {"value": scores, "change": scores - baseline} if trial.baseline_name else {}
        if trial.scale == "log":
            found |= {"value": scores, "log_value": outcome}
        else:
            found[trial.scale] = outcome
        yield from ((visit, variable, values) for variable, values in found.items())


def _statistics(values: Floats) -> dict[str, float]:
    if not len(values):
        return dict.fromkeys(("mean", "sd", "median", "min", "max"), math.nan) | {"total": 0.0}
    return {
        "mean": float(values.mean()),
        "sd": float(values.std(ddof=1)) if len(values) > 1 else math.nan,
        "median": float(np.median(values)),
        "min": float(values.min()),
        "max": float(values.max()),
        "total": float(values.sum()),
    }
