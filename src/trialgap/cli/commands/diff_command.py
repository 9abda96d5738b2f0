"""`trialgap diff`: what changed from one archive to another."""

from pathlib import Path
from typing import Annotated

import typer

from trialgap.cli.listing import show_lines


def register(app: typer.Typer) -> None:
    app.command()(diff)


def diff(
    first: Annotated[Path, typer.Argument(help="The earlier archive.")],
    second: Annotated[Path, typer.Argument(help="The later archive.")],
) -> None:
    """Show which settings, data, software and results differ between two archives."""
    from trialgap.audit.diff import differences
    from trialgap.audit.reading import open_archive

    with open_archive(first) as old, open_archive(second) as new:
        found = differences(old, new)
    for heading, lines in found.items():
        show_lines(f"{heading}:", lines)
        if not lines:
            typer.echo(f"{heading}: the same.")
