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
from trialgap.config.mentions import columns_named
from trialgap.config.messages import validated
from trialgap.config.plan import DEFAULT_SEED, Endpoint, Plan
from trialgap.core.errors import TrialgapError
from trialgap.core.outputs import Note, Row, table_from_rows
from trialgap.core.trial import Trial, with_all_columns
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
    """The report's remarks and warnings: `analysis`, `text`, `warning` and `endpoint`."""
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
    pipeline's. An endpoint with a `path` of its own is read from that file. Raises
    `TrialgapError` where the pipeline would refuse.
    """
    if not isinstance(data, pd.DataFrame):
        raise TrialgapError(f"data must be a pandas DataFrame; got {type(data).__name__}.")
    if not isinstance(trial, Mapping):
        raise TrialgapError(f"trial must be a dict of a trial's keys; got {trial!r}.")
    if not isinstance(analyses, Mapping) or not all(
        isinstance(settings, Mapping) for settings in analyses.values()
    ):
        raise TrialgapError("analyses must name each analysis, as in {'main': {'method': 'mmrm'}}.")
    # A trial without `endpoints` lends its name to the `endpoint` column, as in a plan.
    keys = ("trial",) if trial.get("endpoints") else ("endpoint", "trial")
    names = (settings.get(key) for key in keys for settings in analyses.values())
    title = next((name for name in names if name and isinstance(name, str)), "trial")
    raw = {
        "seed": seed,
        "trials": {title: dict(trial)},
        "analyses": {name: {**settings, "trial": None} for name, settings in analyses.items()},
    }
    plan = validated(Plan.model_validate, raw, source="analyse")

    @cache
    def read(endpoint: Endpoint, covariates: tuple[str, ...]) -> Trial:
        settings = plan.trials[endpoint.trial]
        try:
            return trial_from_frame(data, settings, endpoint=endpoint.name, covariates=covariates)
        except TrialgapError as error:
            about = f"endpoint {endpoint.name!r}: " if settings.endpoints else ""
            raise type(error)(f"{about}{error}") from None

    contexts = []
    for name, settings in plan.analyses.items():
        endpoint = plan.endpoint_of(name)
        loaded = read(endpoint, columns_named(settings, plan.settings_of(endpoint)))
        contexts.append(Context(name, plan.seed, loaded, settings))
    finished = []
    # The pipeline's jobs use one thread, and the thread count can change a sum's last bit.
    with _thread_pools().limit(limits=1):
        for start in contexts:
            try:
                context = replace(start, earlier=run_analysis(start))
                if context.settings.calibrate is not None:
                    context = replace(context, earlier=context.earlier + calibrate(context))
                finished.append(context)
            except TrialgapError as error:
                raise type(error)(f"analysis {start.name!r}: {error}") from None
    return Results(
        estimates=_frame(result_rows(finished, "estimates")),
        tests=_frame(result_rows(finished, "tests")),
        calibration=_frame(result_rows(finished, "calibration")),
        notes=_notes(finished),
        details={
            table: _frame(rows) for table in _DETAILS if (rows := result_rows(finished, table))
        },
    )


def _notes(analyses: list[Context[Any]]) -> pd.DataFrame:
    notes = []
    for endpoint in dict.fromkeys(one.trial.endpoint for one in analyses):
        trial = with_all_columns(
            [one.recorded for one in analyses if one.trial.endpoint == endpoint]
        )
        left_out = [
            Note(f"Subjects left out, {why}: {n}.", True) for why, n in trial.left_out.items()
        ]
        notes += [("", note, endpoint) for note in (*map(Note, trial.remarks), *left_out)]
    notes += [
        (one.name, note, one.trial.endpoint) for one in analyses for note in one.earlier.notes
    ]
    return pd.DataFrame(
        {
            "analysis": np.array([name for name, _, _ in notes], str),
            "text": np.array([note.text for _, note, _ in notes], str),
            "warning": np.array([note.warning for _, note, _ in notes], bool),
            "endpoint": np.array([endpoint for _, _, endpoint in notes], str),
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
