"""`trialgap archive`: one zip file that an auditor can check and replay."""

import os
from pathlib import Path
from typing import Annotated

import typer

from trialgap.core.errors import TrialgapError


def register(app: typer.Typer) -> None:
    app.command()(archive)


def archive(
    config: Annotated[Path, typer.Argument(help="The YAML plan.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The zip file to write.")],
    without_data: Annotated[
        bool,
        typer.Option(
            "--without-data", help="Keep only hashes of the data and of all about single subjects."
        ),
    ] = False,
    cores: Annotated[
        int | None, typer.Option(min=1, help="Jobs to run at once. By default, one per core.")
    ] = None,
    size: Annotated[
        str | None, typer.Option(help="The simulations' size. By default, that of the last report.")
    ] = None,
) -> None:
    """Bring the results up to date, then archive them with the plan, data and software."""
    from trialgap.audit.archive_contents import gather, last_size
    from trialgap.audit.manifest import PAGE
    from trialgap.audit.writing import require_replaceable, write_archive
    from trialgap.cli.run_summary import show_outcome
    from trialgap.pipeline.launcher import run_plan
    from trialgap.pipeline.workspace import hold

    # This also keeps a slip of the hand from overwriting the plan or its data.
    if output.suffix.lower() != ".zip" or output.is_dir():
        raise TrialgapError(f"--output must name a file that ends in .zip; got {str(output)!r}.")
    require_replaceable(output)
    size = size or last_size(config)
    finished = run_plan(config, cores or os.cpu_count() or 1, size=size)
    if finished.failures:
        show_outcome(finished)
        typer.echo(f"{output} was not written.", err=True)
        raise typer.Exit(1)
    lock = hold(finished.schedule.root)
    try:
        contents = gather(finished.schedule.path, size, with_data=not without_data)
        digest = write_archive(contents, output)
    finally:
        lock.release()
    if without_data:
        page = " The report lists subjects, so it is one of them." * (PAGE in contents.withheld)
        typer.echo(f"Only hashes stand for the data and {len(contents.withheld)} outputs.{page}")
    typer.echo(f"Archive: {output}\nManifest SHA-256: {digest}")
