"""`trialgap init`: a first plan."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from trialgap.core.errors import ConfigError, TrialgapError, listing
from trialgap.core.files import replacing

PLAN = "config.yaml"


def register(app: typer.Typer) -> None:
    app.command()(init)


def init(
    folder: Annotated[Path, typer.Argument(help="Where to write config.yaml.")],
    data: Annotated[
        Path | None, typer.Option("--from", help="Draft the plan from this data file.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet, if the file has several.")] = None,
    parameter: Annotated[
        list[str] | None,
        typer.Option(help="Of an ADaM table, draft only this PARAMCD. May be repeated."),
    ] = None,
) -> None:
    """Write a commented plan: the example with its data, or a draft from your file."""
    plan = folder / PLAN
    if folder.is_file():
        raise ConfigError(
            f"{folder} is a file. To draft a plan for it: "
            f"trialgap init FOLDER --from {shlex.quote(str(folder))}"
        )
    if plan.exists() or plan.is_symlink():
        raise ConfigError(f"{plan} already exists. Choose another folder, or move it away.")
    if data:
        _draft(plan, data, sheet, parameter or [])
    elif sheet or parameter:
        raise ConfigError(f"{'--sheet' if sheet else '--parameter'} needs --from, the data file.")
    else:
        _example(plan)


def _example(plan: Path) -> None:
    from trialgap.core.bundled import bundled_path
    from trialgap.pipeline.example_data import write_example_data

    write_example_data(plan.parent / "data")
    with replacing(plan) as temporary:
        temporary.write_bytes(bundled_path(PLAN).read_bytes())
    typer.echo(f"Wrote {plan} and its data. Next: trialgap run {shlex.quote(str(plan))}")


def _draft(plan: Path, data: Path, sheet: str | None, parameters: list[str]) -> None:
    from trialgap.config.trial_settings import Source
    from trialgap.ingest.draft import CHOOSE, write_draft
    from trialgap.ingest.guess_adam import guess_trial

    guess = guess_trial(Source(path=data.as_posix(), sheet=sheet or None), Path(), parameters)
    for settings in (guess.settings, guess.settings.get("subject_table")):
        if isinstance(settings, dict):
            settings["path"] = _seen_from(plan.parent, Path(settings["path"]))
    with replacing(plan) as temporary:
        temporary.write_text(write_draft(guess, data.stem), encoding="utf-8")

    typer.echo(f"Wrote {plan}. Settle its lines marked CONFIRM:")
    if guess.endpoints:
        typer.echo(f"  endpoints {listing(guess.endpoints)}: {CHOOSE}")
    parts = (guess, *guess.endpoints.values())
    doubts = (
        f"  {key}{' (not guessed)' * (value is None)}: {part.doubts[key]}"
        for part in parts
        for key, value in part.settings.items()
        if key in part.doubts
    )
    for doubt in dict.fromkeys(doubts):
        typer.echo(doubt)
    if not any(None in part.settings.values() for part in parts):
        _try_out(plan)
    else:
        typer.echo("A key that was not guessed is commented out: remove its # and give it a value.")
    typer.echo(f"Next: trialgap check {shlex.quote(str(plan))}")


def _try_out(path: Path) -> None:
    """Read the first endpoint, which shows most faults; `check` reads them all."""
    from trialgap.config.plan import load_plan
    from trialgap.ingest import load_trial

    try:
        plan = load_plan(path)
        load_trial(plan.settings_of(plan.endpoints()[0]), path.parent, covariates=())
    except TrialgapError as error:
        typer.echo(f"Also mend this: {error}")


def _seen_from(folder: Path, file: Path) -> str:
    file = file.parent.resolve() / file.name
    try:
        return Path(os.path.relpath(file, folder.resolve())).as_posix()
    except ValueError:  # Windows has no relative path between drives.
        return file.as_posix()
