"""What the papers' simulations cost at the papers' sizes, scaled up from a few trials of each."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.measuring import Line
from trialgap.config.plan import Plan, load_plan
from trialgap.simulation.study import run_study

ROOT = Path(__file__).parents[1]
_TRIALS = {"sidi": 21, "tan": 3, "li": 11, "ghosh": 21, "liu": 1}
_TARGETS = {"sidi": 5, "tan": 5, "li": 5}
_SCENARIOS = 4
_ROUNDS = 2


def papers(_: Path) -> Iterator[Line]:
    """If TRIALGAP_EARLIER names another checkout, it takes turns with ours on each scenario.

    It runs its own plan, and is compared on the simulations that both plans have.
    """
    earlier = os.environ.get("TRIALGAP_EARLIER")
    for paper in _TRIALS:
        minutes = _minutes(paper, [ROOT, Path(earlier)] if earlier else [ROOT])
        work = f"studies/{paper} at the paper's size"
        cost = f"{minutes[:, 0].sum():.0f} CPU minutes"
        if earlier:
            ours, theirs = minutes[~np.isnan(minutes[:, 1])].sum(axis=0)
            ratio, target = theirs / ours, _TARGETS.get(paper, 1)
            other, result = f"the earlier code, {theirs:.0f} for {ours:.0f}", f"{ratio:.1f}× faster"
            yield Line(work, cost, other, result, f"{target}×", met=ratio >= target)
        else:
            yield Line(work, cost, "", "", "", met=True)


def _minutes(paper: str, checkouts: list[Path]) -> np.ndarray:
    """(simulations, checkouts)"""
    found = []
    with ExitStack() as running:
        timers = [running.enter_context(_timer(paper, checkout)) for checkout in checkouts]
        for name, simulation in _plan(paper, ROOT).simulations.items():
            every = list(simulation.scenarios())
            # An odd stride does not fall in step with the grid's last axis.
            some = every[:: len(every) // _SCENARIOS | 1]
            seconds = [
                [[_ask(timer, name, label) for timer in timers] for _ in range(_ROUNDS)]
                for label in some
            ]
            per_trial = np.min(seconds, axis=1).mean(axis=0) / _TRIALS[paper]
            found.append(per_trial * len(every) * simulation.replicates_at("paper") / 60)
    return np.array(found)


def _plan(paper: str, checkout: Path) -> Plan:
    return load_plan(checkout / "studies" / paper / "config.yaml")


def _timer(paper: str, checkout: Path) -> subprocess.Popen[str]:
    # Not at the top: an earlier checkout loads this module too, and its workers had no such tuning.
    from trialgap.pipeline.worker_pool import ENVIRONMENT

    tuning = ENVIRONMENT if checkout == ROOT else {}
    return subprocess.Popen(
        [sys.executable, "-m", __name__, paper, str(checkout)],
        cwd=ROOT,
        env=os.environ | tuning | {"PYTHONPATH": str(checkout / "src")},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _ask(timer: subprocess.Popen[str], simulation: str, scenario: str) -> float:
    print(simulation, scenario, sep="\t", file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def _serve(paper: str, checkout: Path) -> None:
    """Answer each line with the CPU seconds of its scenario, or NaN if the plan lacks it."""
    plan = _plan(paper, checkout)
    scenarios = {name: simulation.scenarios() for name, simulation in plan.simulations.items()}
    for line in sys.stdin:
        name, label = line.rstrip("\n").split("\t")
        if label not in scenarios.get(name, ()):
            print("nan", flush=True)
            continue
        start = time.process_time()
        run_study(name, plan.seed, {label: scenarios[name][label]}, range(1, _TRIALS[paper] + 1))
        print(time.process_time() - start, flush=True)


if __name__ == "__main__":
    _serve(sys.argv[1], Path(sys.argv[2]))
