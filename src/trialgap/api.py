"""The Python entry point: a DataFrame and a plan's settings in, the pipeline's tables out."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from trialgap.analysis.claims import family_problems
from trialgap.analysis.descriptives import descriptive_rows
from trialgap.analysis.multiplicity import run_family
from trialgap.analysis.result_rows import result_rows
from trialgap.analysis.subgroup_levels import subgroup_problems
from trialgap.analysis.subgroups import run_subgroups
from trialgap.analysis.whole_analysis import run_analysis
from trialgap.config.mentions import columns_named
from trialgap.config.messages import validated
from trialgap.config.plan import DEFAULT_SEED, Endpoint, Plan
from trialgap.core.errors import ConfigError, TrialgapError
from trialgap.core.outputs import Note, Output, Row, rows_of, table_from_rows
from trialgap.core.trial import Trial, with_all_columns
from trialgap.ingest import trial_from_frame
from trialgap.methods.context import Context
from trialgap.simulation.calibration.experiments import calibrate

_DETAILS = (
    "tipping_points",
    "tipping_map",
    "three_arm",
    "claim_tipping_points",
    "dispersion",
    "hazard_checks",
)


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
    """`tipping_points`, `tipping_map`, `three_arm` and `claim_tipping_points`, where they exist."""
    multiplicity: pd.DataFrame = field(default_factory=pd.DataFrame)
    """As `reports/multiplicity.parquet`; empty unless there is a family of hypotheses."""
    subgroups: pd.DataFrame = field(default_factory=pd.DataFrame)
    """As `reports/subgroups.parquet`; empty unless an analysis has `subgroups`."""
    descriptives: pd.DataFrame = field(default_factory=pd.DataFrame)
    """As `reports/descriptives.parquet`."""
    tipping_points: pd.DataFrame = field(default_factory=pd.DataFrame)
    """As `reports/tipping_points.parquet`; empty unless an analysis has `tipping_point`."""


def analyse(
    data: pd.DataFrame,
    trial: Mapping[str, Any],
    analyses: Mapping[str, Mapping[str, Any]],
    *,
    seed: int = DEFAULT_SEED,
    multiplicity: Mapping[str, Mapping[str, Any]] | None = None,
) -> Results:
    """Run analyses of one trial in memory.

    `trial` is an entry of a plan's `trials`; `analyses` and `multiplicity` are the plan's. `path`
    and `trial` keys are not needed. With the same seed and analysis names, the numbers are the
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
        "multiplicity": {} if multiplicity is None else multiplicity,
    }
    plan = validated(Plan.model_validate, raw, source="analyse")

    @cache
    def read(endpoint: Endpoint, covariates: tuple[str, ...]) -> Trial:
        settings = plan.trials[endpoint.trial]
        with _about(f"endpoint {endpoint.name!r}: " if settings.endpoints else ""):
            return trial_from_frame(data, settings, endpoint=endpoint.name, covariates=covariates)

    contexts, with_subgroups = [], {}
    for name, settings in plan.analyses.items():
        endpoint = plan.endpoint_of(name)
        named = partial(columns_named, settings, plan.settings_of(endpoint))
        contexts.append(Context(name, plan.seed, read(endpoint, named(subgroups=False)), settings))
        with_subgroups[name] = read(endpoint, named())
        if problems := subgroup_problems(with_subgroups[name], settings.subgroups):
            raise ConfigError(f"analysis {name!r}: {problems[0]}")
    if problems := list(family_problems(plan.multiplicity, {one.name: one for one in contexts})):
        raise ConfigError("\n".join(problems))
    finished, families = [], {}
    # The pipeline's jobs use one thread, and the thread count can change a sum's last bit.
    with _thread_pools().limit(limits=1):
        for start in contexts:
            with _about(f"analysis {start.name!r}: "):
                finished.append(_finished(start, with_subgroups[start.name]))
        by_name = {one.name: one for one in finished}
        for name, family in plan.multiplicity.items():
            with _about(f"family {name!r}: "):
                families[name] = run_family(name, family, by_name, plan.sensitivity_analyses(name))

    def of_families(table: str) -> list[Row]:
        return [row for one in families.values() for row in rows_of(one.tables.get(table, {}))]

    primaries = map(plan.primary_of, dict.fromkeys(map(plan.endpoint_of, plan.analyses)))
    return Results(
        estimates=_frame(result_rows(finished, "estimates")),
        tests=_frame(result_rows(finished, "tests")),
        calibration=_frame(result_rows(finished, "calibration")),
        notes=_notes(finished, families),
        details={
            table: _frame(rows)
            for table in _DETAILS
            if (rows := result_rows(finished, table) + of_families(table))
        },
        multiplicity=_frame(of_families("multiplicity")),
        subgroups=_frame(result_rows(finished, "subgroups")),
        descriptives=_frame([row for name in primaries for row in descriptive_rows(by_name[name])]),
        tipping_points=_frame(result_rows(finished, "tipping_points")),
    )


def _finished(start: Context[Any], with_subgroups: Trial) -> Context[Any]:
    context = replace(start, earlier=run_analysis(start))
    output = context.earlier
    if context.settings.subgroups:
        output += run_subgroups(replace(context, recorded=with_subgroups))
    if context.settings.calibrate is not None:
        output += calibrate(context)
    return replace(context, earlier=output)


@contextmanager
def _about(start: str) -> Iterator[None]:
    try:
        yield
    except TrialgapError as error:
        raise type(error)(f"{start}{error}") from None


def _notes(analyses: list[Context[Any]], families: Mapping[str, Output]) -> pd.DataFrame:
    notes = []
    for endpoint in dict.fromkeys(one.trial.endpoint for one in analyses):
        trial = with_all_columns(
            [one.recorded for one in analyses if one.trial.endpoint == endpoint]
        )
        left_out = [
            Note(f"Subjects left out, {why}: {n}.", True) for why, n in trial.left_out.items()
        ]
        notes += [("", note, endpoint) for note in (*map(Note, trial.remarks), *left_out)]
    for one in analyses:
        on_levels = (Note(**row) for row in rows_of(one.earlier.tables.get("subgroup_notes", {})))
        notes += [(one.name, note, one.trial.endpoint) for note in (*one.earlier.notes, *on_levels)]
    for name, family in families.items():
        notes += [("", replace(note, text=f"{name}: {note.text}"), "") for note in family.notes]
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
