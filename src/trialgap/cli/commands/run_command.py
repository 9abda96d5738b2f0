"""`trialgap run`: the whole pipeline."""

import os
from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(run)


def run(
    config: Annotated[Path, typer.Argument(help="The YAML plan.")],
    snakemake_args: Annotated[
        list[str] | None, typer.Argument(help="After `--`: targets and options for Snakemake.")
    ] = None,
    cores: Annotated[
        int | None, typer.Option(min=1, help="Jobs to run at once. By default, one per core.")
    ] = None,
    size: Annotated[
        str | None, typer.Option(help="Which named size of the simulations. By default, the first.")
    ] = None,
    slurm: Annotated[bool, typer.Option("--slurm", help="Submit the jobs to SLURM.")] = False,
) -> None:
    """Run the stages that are out of date. results/ and reports/ appear beside the plan."""
    from trialgap.cli.run_summary import show_outcome
    from trialgap.pipeline.launcher import run_plan, slurm_arguments

    arguments = [*(slurm_arguments() if slurm else ()), *(snakemake_args or ())]
    finished = run_plan(config, cores or os.cpu_count() or 1, arguments, size)
    show_outcome(finished)
    if finished.failures:
        raise typer.Exit(1)
