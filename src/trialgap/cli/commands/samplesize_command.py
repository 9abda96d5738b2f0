"""`trialgap samplesize`: how many subjects a design needs."""

from enum import StrEnum
from typing import Annotated

import typer

from trialgap.cli import three_arm_design
from trialgap.core.errors import ConfigError
from trialgap.core.wording import percent


class Interval(StrEnum):
    wald = "wald"
    farrington_manning = "farrington_manning"
    miettinen_nurminen = "miettinen_nurminen"
    newcombe = "newcombe"


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Find how many subjects a design needs.")
    group.command()(binary)
    three_arm_design.register(group)
    app.add_typer(group, name="samplesize")


def binary(
    *,
    control: Annotated[float, typer.Option(help="The expected success rate on control.")],
    margin: Annotated[
        float, typer.Option(help="The non-inferiority margin, such as 0.1; 0 tests superiority.")
    ],
    treatment: Annotated[
        float | None, typer.Option(help="The expected rate on treatment; by default, control's.")
    ] = None,
    power: Annotated[float, typer.Option(help="The power wanted.")] = 0.9,
    alpha: Annotated[float, typer.Option(help="The one-sided level.")] = 0.025,
    ratio: Annotated[float, typer.Option(help="Subjects on treatment per control.")] = 1.0,
    dropout: Annotated[float, typer.Option(help="The share expected to have no outcome.")] = 0.0,
    interval: Annotated[
        list[Interval] | None, typer.Option(help="The test; may be repeated. By default, all.")
    ] = None,
) -> None:
    """Two arms with a binary outcome: non-inferiority or superiority."""
    treatment = control if treatment is None else treatment
    _require("--control", control, 0 < control < 1, "between 0 and 1")
    _require("--treatment", treatment, 0 < treatment < 1, "between 0 and 1")
    _require("--margin", margin, 0 <= margin < control, "at least 0 and below the control rate")
    _require("--alpha", alpha, 0 < alpha < 0.5, "between 0 and 0.5")
    _require("--power", power, alpha < power <= 0.9999, "above alpha and at most 0.9999")
    _require("--ratio", ratio, 0.01 <= ratio <= 100, "between 0.01 and 100")
    _require("--dropout", dropout, 0 <= dropout < 1, "at least 0 and below 1")
    if treatment - control + margin < 1e-12:
        raise ConfigError(
            f"no sample size gives that power: --treatment ({treatment:g}) must exceed --control "
            f"minus --margin ({control - margin:g})."
        )

    from trialgap.hypotheses.two_arm_size import BinaryDesign, enrolled, exact_power, sample_size

    design = BinaryDesign(treatment, control, margin, alpha, ratio)
    rows = [("interval", "treatment", "control", "total", "with outcome", "exact power")]
    for test in dict.fromkeys(interval or Interval):
        sizes = sample_size(design, test.value, power)
        first, second = (enrolled(size, dropout) for size in sizes)
        achieved = percent(exact_power(design, test.value, sizes), 1)
        evaluable = f"{sizes[0]} + {sizes[1]}"
        rows.append((test.value, str(first), str(second), str(first + second), evaluable, achieved))

    aim = f"non-inferiority within {margin:g}" if margin else "superiority"
    typer.echo(
        f"Subjects to randomise to show {aim}, with {100 * power:g}% power at one-sided {alpha:g}\n"
        f"(success {treatment:g} on treatment and {control:g} on control, "
        f"{100 * dropout:g}% dropout):\n"
    )
    for name, *cells in rows:
        typer.echo(f"{name:<18}" + "".join(f"{cell:>{max(len(cell) + 2, 14)}}" for cell in cells))
    if dropout:
        typer.echo(
            "\nThe allowance for dropout assumes outcomes missing completely at random. Doubt about"
            "\nthem, as in two-stage imputation, lowers the power further."
        )


def _require(option: str, value: float, holds: bool, rule: str) -> None:
    if not holds:
        raise ConfigError(f"{option} must be {rule}; got {value:g}.")
