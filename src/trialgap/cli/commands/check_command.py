"""`trialgap check`: what the plan and its data were understood to say."""

from pathlib import Path
from typing import Annotated

import typer

from trialgap.core.errors import TrialgapError


def register(app: typer.Typer) -> None:
    app.command()(check)


def check(config: Annotated[Path, typer.Argument(help="The YAML plan.")]) -> None:
    """Validate the plan and its data, and show arms, visits and missingness. Fits nothing."""
    from trialgap.analysis.claims import family_problems
    from trialgap.analysis.subgroup_levels import subgroup_problems
    from trialgap.cli.trial_view import show_endpoint
    from trialgap.config.mentions import columns_named
    from trialgap.config.plan import load_plan
    from trialgap.ingest import load_trial
    from trialgap.ingest.crosscheck import find_problems, unused_covariates
    from trialgap.ingest.draft import CONFIRM
    from trialgap.methods.context import Context

    plan = load_plan(config)
    problems, sound = [], {}
    for endpoint in plan.endpoints():
        settings = plan.settings_of(endpoint)
        analyses = {name: plan.analyses[name] for name in plan.analyses_of(endpoint)}
        used = {column for one in analyses.values() for column in columns_named(one, settings)}
        try:
            trial = load_trial(settings, config.parent, endpoint=endpoint.name, covariates=used)
        except TrialgapError as error:
            problems.append(f"{plan.key_of(endpoint)}: {error}")
            continue
        show_endpoint(plan, endpoint, trial)
        for key, analysis in analyses.items():
            found = find_problems(analysis, trial) + subgroup_problems(trial, analysis.subgroups)
            own = [f"analyses.{key}.{problem}" for problem in found]
            problems += own
            if not own:
                sound[key] = Context(key, plan.seed, trial, analysis)

    problems += family_problems(plan.multiplicity, sound)

    for name in plan.trials:
        for remark in unused_covariates(plan, name):
            typer.echo(f"Note: trials.{name}: {remark}")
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
