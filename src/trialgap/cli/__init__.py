"""The `trialgap` command. Each module of `commands` adds its own, and imports lazily."""

import importlib
import io
import pkgutil
import sys

import typer

from trialgap.cli import commands
from trialgap.core.errors import TrialgapError
from trialgap.pipeline.garbage_collection import collect_rarely


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        typer.echo(f"trialgap {metadata.version('trialgap')}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def trialgap(
        version: bool = typer.Option(
            False, "--version", callback=_show_version, is_eager=True, help="Show the version."
        ),
    ) -> None:
        """Does a clinical trial's conclusion survive its missing outcomes?"""

    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    collect_rarely()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a Latin-1 terminal has no true minus sign
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build_app()()
    except TrialgapError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        sys.exit(f"error: {error.filename or 'the system'}: {error.strerror or error}.")
