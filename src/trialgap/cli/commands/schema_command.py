"""`trialgap schema`: the plan's JSON Schema."""

import json

import typer


def register(app: typer.Typer) -> None:
    app.command()(schema)


def schema() -> None:
    """Print the JSON Schema of a plan, for an editor's completion and checks."""
    from trialgap.config.schema import plan_schema

    typer.echo(json.dumps(plan_schema(), indent=1))
