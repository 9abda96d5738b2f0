"""`trialgap samplesize three-arm`: power and sample size with a placebo and an active reference."""

import json
import math
from typing import Annotated, Any, Literal

import typer

from trialgap.cli.three_arm_options import Alpha, Json, Margin, Means, Retention, Sds
from trialgap.config.messages import validated
from trialgap.config.three_arm_settings import Procedure
from trialgap.config.three_arm_summaries import ThreeArmDesign
from trialgap.core.wording import number

_DEFAULT_POWER = 0.9
_ROLES = ("experimental", "reference", "placebo")
_FIGURES = {
    "power": "Power of both tests together",
    "assay_sensitivity": "Power of the assay sensitivity test",
    "rho": "Correlation of the statistics",
    "critical_value": "Second critical value, at the first test's true power",
    "power_as_run": "Power when the trial estimates the first test's power",
    "worst_case_error": "Worst-case familywise error, which can exceed alpha",
}


def register(group: typer.Typer) -> None:
    group.command("three-arm")(three_arm)


def three_arm(
    means: Means,
    sds: Sds,
    retention: Retention = None,
    margin: Margin = None,
    power: Annotated[
        float | None, typer.Option(help="Find the sizes for this power.", show_default="0.9")
    ] = None,
    allocation: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="E R P", help="The arms' relative sizes.", show_default="1 1 1"),
    ] = None,
    counts: Annotated[
        tuple[int, int, int] | None,
        typer.Option(metavar="E R P", help="Instead, find the power with these sizes."),
    ] = None,
    dropout: Annotated[
        float, typer.Option(help="The share expected to be missing, completely at random.")
    ] = 0.0,
    procedure: Annotated[Procedure, typer.Option(help="How the tests are made.")] = "welch",
    better: Annotated[Literal["higher", "lower"], typer.Option(help="Which is good.")] = "higher",
    alpha: Alpha = 0.025,
    as_json: Json = False,
) -> None:
    """Sample size or power to show both assay sensitivity and non-inferiority."""
    options = {
        "means": means,
        "sds": sds,
        "retention": retention,
        "margin": margin,
        "power": power,
        "allocation": allocation,
        "counts": counts,
        "dropout": dropout,
        "procedure": procedure,
        "better": better,
        "alpha": alpha,
    }
    found = _solve(validated(ThreeArmDesign.model_validate, options, source="three-arm design"))
    if as_json:
        typer.echo(json.dumps(found, indent=2))
        return
    arms = ", ".join(f"{role} {count}" for role, count in found["counts"].items())
    typer.echo(f"Randomised: {found['total']} ({arms})")
    for key, label in _FIGURES.items():
        if key in found:
            typer.echo(f"{label}: {number(found[key], 4)}")


def _solve(design: ThreeArmDesign) -> dict[str, Any]:
    import numpy as np

    from trialgap.analysis.three_arm_answers import hypotheses_of
    from trialgap.hypotheses.hierarchical import worst_case_error
    from trialgap.hypotheses.retention_tests import Roles
    from trialgap.hypotheses.three_arm_power import design_power, least_sizes

    hypotheses = hypotheses_of(design, Roles(0, 1, 2), design.direction)
    means, sds, kept = np.array(design.means), np.array(design.sds), 1 - design.dropout
    if design.counts:
        counts = np.array(design.counts, dtype=float)
    else:
        allocation = np.array(design.allocation or [1.0, 1.0, 1.0])
        needed = least_sizes(means, sds, allocation, hypotheses, design.power or _DEFAULT_POWER)
        counts = np.ceil(needed / kept - 1e-9)
    found = design_power(means, sds, counts * kept, hypotheses)
    figures = {key: value for key, value in vars(found).items() if not math.isnan(value)}
    if design.procedure == "hierarchical":
        figures["worst_case_error"] = worst_case_error(found.rho, design.alpha)
    by_role = dict(zip(_ROLES, map(int, counts), strict=True))
    return {"counts": by_role, "total": sum(by_role.values()), **figures}
