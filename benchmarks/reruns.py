"""The pipeline as a command: from cold, and with nothing to do."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import yaml

from benchmarks.measuring import Line, UnavailableError, seconds, timed
from trialgap.core.bundled import bundled_path
from trialgap.core.errors import DataError
from trialgap.pipeline.example_data import write_example_data


def write_plan(folder: Path, trial: dict, analysis: dict) -> Path:
    plan = folder / "config.yaml"
    plan.write_text(yaml.safe_dump({"trials": {"trial": trial}, "analyses": {"main": analysis}}))
    return plan


def run_from_cold(plan: Path) -> None:
    for made in ("results", "reports", ".snakemake"):
        shutil.rmtree(plan.parent / made, ignore_errors=True)
    _command("trialgap", "run", plan)


def nothing_changed(_: Path) -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as example, tempfile.TemporaryDirectory() as empty:
        plan = Path(shutil.copy(bundled_path("config.yaml"), example))
        try:
            write_example_data(plan.parent / "data")
        except DataError as error:
            raise UnavailableError(str(error)) from None
        run_from_cold(plan)
        Path(empty, "Snakefile").touch()
        floor, _ = timed(
            lambda: _command("snakemake", "-c2", "-s", f"{empty}/Snakefile", "-d", empty), repeats=5
        )
        commands = {
            "trialgap run": ["trialgap", "run", plan],
            "snakemake": [
                "snakemake",
                "-c2",
                "-s",
                bundled_path("Snakefile"),
                "--configfile",
                plan,
            ],
        }
        for name, command in commands.items():
            ours, _ = timed(lambda command=command: _command(*command), repeats=5)
            yield Line(
                f"The example with nothing changed, by `{name}`",
                seconds(ours),
                f"an empty Snakefile, {seconds(floor)}",
                f"{ours / floor:.2f}× the time",
                "at most 1.5×",
                met=ours <= 1.5 * floor,
            )


def _command(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", *map(str, arguments)], check=True, capture_output=True)
