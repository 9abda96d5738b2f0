"""python -m benchmarks [--data FOLDER] [NAME ...]"""

import argparse
import os
import sys
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

from benchmarks import (
    against_python,
    against_r,
    batching,
    growth,
    lost_follow_up,
    reruns,
    simulations,
)
from benchmarks.measuring import UnavailableError

BENCHMARKS = {
    "conditional_mean": against_r.conditional_mean,
    "multiple_imputation": against_r.multiple_imputation,
    "mmrm": against_r.mmrm,
    "two_stage": against_r.two_stage,
    "logistic": batching.logistic_after_imputation,
    "counts": lost_follow_up.counts,
    "times_to_event": lost_follow_up.times_to_event,
    "empirical_likelihood": against_python.empirical_likelihood,
    "scaling": growth.scaling,
    "memory": growth.memory,
    "many_analyses": reruns.many_analyses,
    "rerun": reruns.nothing_changed,
    "simulations": simulations.papers,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; default all")
    parser.add_argument("--data", type=Path, default=Path("data"), help="see data/README.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")

    print("| Work | trialgap | Compared with | Result | Target | Answers |")
    print("|---|---|---|---|---|---|")
    agreed = True
    for name in arguments.names or BENCHMARKS:
        try:
            for line in BENCHMARKS[name](arguments.data.resolve()):
                print(line, flush=True)
                agreed &= line.agrees
        except UnavailableError as reason:
            print(f"| {name} | skipped: {reason} | | | | |", flush=True)
    return 0 if agreed else 1


sys.exit(main())
