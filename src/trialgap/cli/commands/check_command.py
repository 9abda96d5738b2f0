"""`trialgap check`: what the plan and its data were understood to say."""

from pathlib import Path
from typing import Annotated

import typer

from trialgap.core.errors import TrialgapError


def register(app: typer.Typer) -> None:
    app.command()(check)


def check(config: Annotated[Path, typer.Argument(help="The YAML plan.")]) -> None:
    """Validate the plan and its data, and show arms, visits and missingness. Fits nothing."""
    from trialgap.cli.trial_view import show_trial
    from trialgap.config.plan import load_plan
    from trialgap.ingest import load_trial
    from trialgap.ingest.crosscheck import columns_used, find_problems
    from trialgap.ingest.draft import CONFIRM

    plan = load_plan(config)
    problems = []
    for name, settings in plan.trials.items():
        try:
            trial = load_trial(settings, config.parent)
        except TrialgapError as error:
            problems.append(f"trials.{name}: {error}")
            continue
        analyses = {key: one for key, one in plan.analyses.items() if plan.trial_of(key) == name}
        used = [column for one in analyses.values() for column in columns_used(one, trial)]
        show_trial(name, trial, list(dict.fromkeys(used)), analyses)
        for key, analysis in analyses.items():
            problems += [f"analyses.{key}.{found}" for found in find_problems(analysis, trial)]

    lines = config.read_text(encoding="utf-8", errors="replace").split("\n")
    if marked := [str(number) for number, line in enumerate(lines, 1) if CONFIRM in line]:
        typer.echo(
            f"Still marked CONFIRM in {config}: line{'s' * (len(marked) > 1)} {', '.join(marked)}."
        )
    for problem in problems:
        typer.echo(f"error: {problem}", err=True)
    if problems:
        raise typer.Exit(1)
    typer.echo("The plan fits the data. No model was fitted.")
