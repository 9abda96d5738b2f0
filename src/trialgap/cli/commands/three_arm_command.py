"""`trialgap three-arm`: the three-arm tests from means, SDs and counts."""

import json
import math
import textwrap
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from trialgap.cli.three_arm_options import Alpha, Json, Margin, Means, Retention, Sds
from trialgap.config.three_arm_settings import Procedure
from trialgap.core.wording import number, p_value

if TYPE_CHECKING:
    from trialgap.analysis.three_arm_from_summaries import ThreeArmSummaryResult


def register(app: typer.Typer) -> None:
    app.command("three-arm")(three_arm)


def three_arm(
    means: Means,
    sds: Sds,
    counts: Annotated[
        tuple[int, int, int], typer.Option(metavar="E R P", help="Subjects with an outcome.")
    ],
    retention: Retention = None,
    margin: Margin = None,
    procedure: Annotated[Procedure, typer.Option(help="How the tests are made.")] = "welch",
    better: Annotated[Literal["higher", "lower"], typer.Option(help="Which is good.")] = "higher",
    alpha: Alpha = 0.025,
    as_json: Json = False,
) -> None:
    """Test assay sensitivity and non-inferiority from three arms' means, SDs and counts."""
    from trialgap.analysis.three_arm_from_summaries import three_arm_from_summaries

    result = three_arm_from_summaries(
        means,
        sds,
        counts,
        retention=retention,
        margin=margin,
        procedure=procedure,
        better=better,
        alpha=alpha,
    )
    if as_json:
        # JSON has no NaN or infinity: an undefined value or an absent limit becomes null.
        plain = json.loads(json.dumps(asdict(result)), parse_constant=lambda _: None)
        typer.echo(json.dumps(plain, indent=2))
    else:
        typer.echo("\n".join(_lines(result, alpha)))


def _lines(result: "ThreeArmSummaryResult", alpha: float) -> list[str]:
    from trialgap.analysis.three_arm_notes import confidence_set

    row = "{:<19}{:>10}{:>16}{:>10}  {}".format
    tests = {"Assay sensitivity": result.assay_sensitivity, "Retention": result.retention}
    lines = [row("Test", "Statistic", "Critical value", "p", "Shown")]
    lines += [
        row(
            name,
            number(test.statistic, 3),
            number(test.critical_value, 3),
            p_value(test.p_value),
            "yes" if test.reject else "no",
        )
        for name, test in tests.items()
    ]
    ratio = result.retained_fraction
    lines += [
        "",
        f"Non-inferiority is {'shown' if result.retention.reject else 'not shown'}.",
        f"Retained fraction: {number(ratio.estimate, 3)} "
        f"({100 * (1 - 2 * alpha):g}% Fieller interval: {confidence_set(ratio)})",
        f"Correlation of the statistics: {number(result.rho, 3)}",
    ]
    if not math.isnan(result.power):
        lines.append(f"Estimated power of the first test: {number(result.power, 3)}")
        lines.append(f"Worst-case familywise error: {number(result.worst_case_error)}")
    return lines + [f"\n{textwrap.fill(note, 88)}" for note in result.notes]
