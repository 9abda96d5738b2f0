"""`trialgap verify`: check an archive's files and, on request, its numbers."""

import os
from pathlib import Path
from typing import Annotated

import typer

from trialgap.cli.listing import show_lines


def register(app: typer.Typer) -> None:
    app.command()(verify)


def verify(
    file: Annotated[Path, typer.Argument(help="The archive.")],
    replay: Annotated[
        bool, typer.Option("--replay", help="Also rerun the plan and compare every number.")
    ] = False,
    data: Annotated[
        Path | None, typer.Option(help="A folder with the data, for an archive without them.")
    ] = None,
    cores: Annotated[
        int | None, typer.Option(min=1, help="Jobs to replay at once. By default, one per core.")
    ] = None,
) -> None:
    """Name each changed, missing or added file of an archive. Exit 0 only if all agrees.

    A replay also exits with 0 where listed corrections account for every difference.
    """
    from trialgap.audit.local_data import find_data
    from trialgap.audit.reading import open_archive

    with open_archive(file) as archive:
        if mismatches := archive.mismatches():
            show_lines(f"FAILED: {file} does not match its manifest.", mismatches)
            raise typer.Exit(1)
        typer.echo(f"All {len(archive.manifest.files):,} files match the manifest.")
        typer.echo(f"Manifest SHA-256: {archive.digest}")
        local_data = {} if data is None else find_data(archive.manifest.data, data)
        show_lines("These files are the data that were analysed:", [*map(str, local_data.values())])
        if replay:
            from trialgap.audit.replay import replay as replay_archive
            from trialgap.cli.replay_summary import show_findings

            findings = replay_archive(archive, local_data, cores or os.cpu_count() or 1)
            show_findings(findings)
            if findings.failures:
                raise typer.Exit(1)
