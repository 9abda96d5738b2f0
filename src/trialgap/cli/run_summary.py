"""What the terminal shows after a run."""

import json

import typer

from trialgap.pipeline.launcher import Run
from trialgap.pipeline.layout import INCOMPLETE, REPORT, REPORT_JOB, SUMMARY
from trialgap.pipeline.publishing import has_incomplete, withdrawn_to


def show_outcome(run: Run) -> None:
    root = run.schedule.root
    if run.failures:
        for message in run.failures:
            typer.echo(f"error: {message}", err=True)
        finished = [
            job.name
            for job in run.schedule.jobs.values()
            if job.rule == "test" and job.is_current(root)
        ]
        if finished and not run.complete:
            typer.echo(f"Finished, and kept in results/: {', '.join(finished)}.", err=True)
        if not run.complete:
            last = withdrawn_to(root)
            moved = f" The last one is in {root / last}." if last else ""
            typer.echo(f"There is no report until every analysis runs.{moved}", err=True)
            if has_incomplete(root):
                typer.echo(f"What did finish: {root / INCOMPLETE}", err=True)
    elif run.complete:
        if not run.ran:
            typer.echo("Nothing has changed.")
        typer.echo("\n".join(json.loads((root / REPORT_JOB / SUMMARY).read_bytes())))
        typer.echo(f"\nReport: {root / REPORT}")
