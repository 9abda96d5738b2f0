"""The pipeline as a command: from cold, after one change, and with nothing to do.

A start is the time of `snakemake` on an empty Snakefile.
"""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import yaml

from benchmarks import trials
from benchmarks.measuring import Line, UnavailableError, data_file, seconds, timed
from trialgap.core.bundled import bundled_path
from trialgap.core.errors import DataError
from trialgap.pipeline.example_data import write_example_data


def write_plan(folder: Path, trial: dict, analyses: dict) -> Path:
    plan = folder / "config.yaml"
    plan.write_text(yaml.safe_dump({"trials": {"trial": trial}, "analyses": analyses}))
    return plan


def run_from_cold(plan: Path) -> None:
    for made in ("results", "reports", ".snakemake"):
        shutil.rmtree(plan.parent / made, ignore_errors=True)
    _command("trialgap", "run", plan)


def many_analyses(folder: Path) -> Iterator[Line]:
    trial = {**trials.ANTIDEPRESSANT, "path": str(data_file(folder, "antidepressant.csv"))}

    def analysis(margin: float) -> dict:
        tests = [{"type": "non_inferiority", "margin": margin}]
        return {"method": "mmrm", "covariates": ["BASVAL"], "tests": tests}

    analyses = {f"mmrm_{number:02}": analysis(1 + number / 10) for number in range(30)}
    start, margins = _start(), count(5)
    with tempfile.TemporaryDirectory() as scratch:

        def change_a_margin() -> None:
            analyses["mmrm_00"] = analysis(next(margins))
            _command("trialgap", "run", write_plan(Path(scratch), trial, analyses))

        plan = write_plan(Path(scratch), trial, analyses)
        cold, _ = timed(lambda: run_from_cold(plan), repeats=3)
        yield _in_starts("30 MMRM analyses of antidepressant.csv, from cold", cold, start, 8)
        changed, _ = timed(change_a_margin, repeats=5)
        yield _in_starts("Then the primary analysis's margin changed", changed, start, 3)


def nothing_changed(_: Path) -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as example:
        plan = Path(shutil.copy(bundled_path("config.yaml"), example))
        try:
            write_example_data(plan.parent / "data")
        except DataError as error:
            raise UnavailableError(str(error)) from None
        run_from_cold(plan)
        start, snakefile = _start(), bundled_path("Snakefile")
        commands = {
            "trialgap run": ["trialgap", "run", plan],
            "snakemake": ["snakemake", "-c2", "-s", snakefile, "--configfile", plan],
        }
        for name, command in commands.items():
            ours, _ = timed(lambda command=command: _command(*command), repeats=5)
            yield _in_starts(f"The example with nothing changed, by `{name}`", ours, start, 1.5)


def _start() -> float:
    with tempfile.TemporaryDirectory() as empty:
        Path(empty, "Snakefile").touch()
        command = "snakemake", "-c2", "-s", f"{empty}/Snakefile", "-d", empty
        return timed(lambda: _command(*command), repeats=5)[0]


def _in_starts(work: str, ours: float, start: float, most: float) -> Line:
    return Line(
        work,
        seconds(ours),
        f"an empty Snakefile, {seconds(start)}",
        f"{ours / start:.1f} starts",
        f"at most {most}",
        met=ours <= most * start,
    )


def _command(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", *map(str, arguments)], check=True, capture_output=True)
