"""The Python entry point: a DataFrame and a plan's settings in, the pipeline's tables out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from trialgap.analysis.result_rows import result_rows
from trialgap.analysis.whole_analysis import run_analysis
from trialgap.config.messages import validated
from trialgap.config.plan import DEFAULT_SEED, Plan
from trialgap.core.errors import TrialgapError
from trialgap.core.outputs import Note, Row, table_from_rows
from trialgap.core.trial import Trial
from trialgap.ingest import trial_from_frame
from trialgap.methods.context import Context
from trialgap.simulation.calibration.experiments import calibrate

_DETAILS = ("tipping_points", "tipping_map", "three_arm")


@dataclass(frozen=True)
class Results:
    estimates: pd.DataFrame
    """As `reports/estimates.parquet`."""
    tests: pd.DataFrame
    """As `reports/tests.parquet`."""
    calibration: pd.DataFrame
    """As `reports/calibration.parquet`; empty unless an analysis has `calibrate`."""
    notes: pd.DataFrame
    """The report's remarks and warnings: `analysis`, `text` and `warning`. Read them."""
    details: dict[str, pd.DataFrame]
    """`tipping_points`, `tipping_map` and `three_arm`, where an analysis has them."""


def analyse(
    data: pd.DataFrame,
    trial: Mapping[str, Any],
    analyses: Mapping[str, Mapping[str, Any]],
    *,
    seed: int = DEFAULT_SEED,
) -> Results:
    """Run analyses of one trial in memory.

    `trial` is an entry of a plan's `trials`, and `analyses` is the plan's `analyses`; `path` and
    `trial` keys are not needed. With the same seed and analysis names, the numbers are the
    pipeline's. Raises `TrialgapError` where the pipeline would refuse.
    """
    if not isinstance(data, pd.DataFrame):
        raise TrialgapError(f"data must be a pandas DataFrame; got {type(data).__name__}.")
    if not isinstance(trial, Mapping):
        raise TrialgapError(f"trial must be a dict of a trial's keys; got {trial!r}.")
    if not isinstance(analyses, Mapping) or not all(
        isinstance(settings, Mapping) for settings in analyses.values()
    ):
        raise TrialgapError("analyses must name each analysis, as in {'main': {'method': 'mmrm'}}.")
    raw = {
        "seed": seed,
        "trials": {"trial": dict(trial)},
        "analyses": {name: {**settings, "trial": None} for name, settings in analyses.items()},
    }
    plan = validated(Plan.model_validate, raw, source="analyse")
    loaded = trial_from_frame(data, plan.trials["trial"])
    finished = []
    # The pipeline's jobs use one thread, and the thread count can change a sum's last bit.
    with _thread_pools().limit(limits=1):
        for name, settings in plan.analyses.items():
            context = Context(name, plan.seed, loaded, settings)
            try:
                context = replace(context, earlier=run_analysis(context))
                if settings.calibrate is not None:
                    context = replace(context, earlier=context.earlier + calibrate(context))
                finished.append(context)
            except TrialgapError as error:
                raise type(error)(f"analysis {name!r}: {error}") from None
    return Results(
        estimates=_frame(result_rows(finished, "estimates")),
        tests=_frame(result_rows(finished, "tests")),
        calibration=_frame(result_rows(finished, "calibration")),
        notes=_notes(loaded, finished),
        details={
            table: _frame(rows) for table in _DETAILS if (rows := result_rows(finished, table))
        },
    )


def _notes(trial: Trial, analyses: list[Context[Any]]) -> pd.DataFrame:
    notes = [("", Note(remark)) for remark in trial.remarks]
    notes += [
        ("", Note(f"Subjects left out, {why}: {n}.", True)) for why, n in trial.left_out.items()
    ]
    notes += [(one.name, note) for one in analyses for note in one.earlier.notes]
    return pd.DataFrame(
        {
            "analysis": np.array([name for name, _ in notes], str),
            "text": np.array([note.text for _, note in notes], str),
            "warning": np.array([note.warning for _, note in notes], bool),
        }
    )


def _frame(rows: list[Row]) -> pd.DataFrame:
    """Empty text is missing, as in the pipeline's Parquet files."""
    return pd.DataFrame(
        {
            name: [cell or None for cell in column]
            if isinstance(column[0], str)
            else np.array(column)
            for name, column in table_from_rows(rows).items()
        },
        copy=False,
    )


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
