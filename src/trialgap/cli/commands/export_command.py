"""`trialgap export`: an analysis's completed data sets, for other software."""

from pathlib import Path
from typing import Annotated

import typer

from trialgap.core.errors import TrialgapError, suggestion


def register(app: typer.Typer) -> None:
    app.command()(export)


def export(
    config: Annotated[Path, typer.Argument(help="The YAML plan.")],
    analysis: Annotated[str, typer.Argument(help="The name of one of its analyses.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The file to write: .csv, .parquet or .xpt.")
    ],
    at: Annotated[
        str | None,
        typer.Option(help="The visit whose results it must reproduce. By default, the last."),
    ] = None,
) -> None:
    """Write an analysis's completed data sets: a row per imputation, subject and visit."""
    from threadpoolctl import threadpool_limits

    from trialgap.analysis.completed_table import completed_table
    from trialgap.config.mentions import columns_named
    from trialgap.config.plan import load_plan
    from trialgap.core.labels import counted
    from trialgap.ingest import load_trial
    from trialgap.methods.context import Context
    from trialgap.pipeline.exporting import require_exportable, write_export

    plan = load_plan(config)
    if analysis not in plan.analyses:
        hint = suggestion(analysis, plan.analyses) if plan.analyses else "It has only simulations."
        raise TrialgapError(f"{config} has no analysis {analysis!r}. {hint}")
    require_exportable(output, config.parent)
    endpoint, settings = plan.endpoint_of(analysis), plan.analyses[analysis]
    reading = plan.settings_of(endpoint)
    covariates = columns_named(settings, reading)
    try:
        trial = load_trial(reading, config.parent, endpoint=endpoint.name, covariates=covariates)
        # The pipeline's jobs use one thread, and the thread count can change a sum's last bit.
        with threadpool_limits(1):
            context = Context(analysis, plan.seed, trial, settings)
            table, notes = completed_table(context, covariates, at)
    except TrialgapError as error:
        raise type(error)(f"analysis {analysis!r}: {error}") from None
    write_export(table, output, config.parent)
    sets = counted(len(table) // trial.outcome.size, "completed data set")
    typer.echo(f"Wrote {output}: {sets}, {len(table):,} rows.")
    for note in notes:
        typer.echo(f"{'warning' if note.warning else 'Note'}: {note.text}", err=note.warning)
