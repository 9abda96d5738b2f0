"""An installation of trialgap, and a user's folder to run it in."""

import copy
import os
import re
import signal
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

CHECKOUT = Path(__file__).resolve().parents[2]

_TRIAL = {
    "subject": "id",
    "arm": "group",
    "control": "No",
    "visit": "week",
    "outcome": "score",
    "baseline": "start",
}
PLAN = {
    "title": "A made-up trial",
    "seed": 7,
    "trials": {"one": {"path": "one.csv", **_TRIAL}, "two": {"path": "two.csv", **_TRIAL}},
    "analyses": {
        "imputed": {
            "trial": "one",
            "method": "distributional",
            "covariates": ["start"],
            "assumptions": ["mar", "jump_to_reference"],
            "imputations": 20,
            "bootstrap": 40,
            "tests": [{"type": "non_inferiority", "margin": 0.5}],
        },
        "plain": {"trial": "two", "method": "complete_case", "bootstrap": 20},
    },
}


def simulated_trial(seed, subjects=60):
    rng = np.random.default_rng(seed)
    start = rng.normal(10, 2, subjects)
    treated = np.arange(subjects) % 2
    scores = (start + treated)[:, None] + rng.normal(size=(subjects, 3)).cumsum(axis=1)
    stays = rng.choice([1, 2, 3, 3, 3, 3], subjects)
    return pd.DataFrame(
        [
            (f"P-{i:04}", ["No", "Drug"][treated[i]], week, start[i], scores[i, visit])
            for i in range(subjects)
            for visit, week in enumerate([2, 4, 12][: stays[i]])
        ],
        columns=["id", "group", "week", "start", "score"],
    ).round(3)


class Installation:
    """A virtual environment with its own trialgap, borrowing the test run's other packages."""

    def __init__(self, folder, requirement):
        venv.create(folder, symlinks=True)
        self.python = folder / "bin" / "python"
        packages = Path(sysconfig.get_path("purelib", "venv", vars={"base": str(folder)}))
        options = ["--no-deps", "--no-build-isolation", "--no-index", "--target", packages]
        pip = [sys.executable, "-m", "pip", "install", *options, requirement]
        subprocess.run(pip, check=True, capture_output=True)
        (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
        self.package = packages / "trialgap"


class Project:
    def __init__(self, folder, python=sys.executable, analyses=None):
        folder.mkdir()
        self.folder, self.python, self.environment = folder, python, {}
        self.config = folder / "my plan.yaml"
        self.plan = copy.deepcopy(PLAN)
        if analyses is not None:
            self.plan["analyses"] = {name: self.plan["analyses"][name] for name in analyses}
        for seed, name in enumerate(self.plan["trials"]):
            simulated_trial(seed).to_csv(folder / f"{name}.csv", index=False)

    def save(self):
        self.config.write_text(yaml.safe_dump(self.plan, sort_keys=False))
        return self.config

    def start(self, *arguments, command="run"):
        """`command` is one of trialgap's, or `snakemake` for plain Snakemake."""
        words = ["trialgap", command, self.save(), *arguments]
        if command == "snakemake":
            words = [command, *arguments, "-c2", "-s", CHECKOUT / "Snakefile"]
            words += ["--configfile", self.config]
        environment = os.environ | self.environment
        if self.python != sys.executable:
            environment.pop("PYTHONPATH", None)
        return subprocess.Popen(
            [self.python, "-m", *words],
            cwd=self.folder.parent,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            # A test run in the background passes on "ignore Ctrl-C" otherwise.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def attempt(self, *arguments, command="run"):
        process = self.start(*arguments, command=command)
        output, errors = process.communicate()
        return subprocess.CompletedProcess(process.args, process.returncode, output, errors)

    def run(self, *arguments):
        """The jobs that ran, such as "fit imputed"."""
        finished = self.attempt(*arguments)
        assert finished.returncode == 0, finished.stderr
        return jobs_in(finished.stdout)

    def table(self, name):
        return pd.read_parquet(self.folder / "reports" / f"{name}.parquet")

    def report(self):
        return (self.folder / "reports" / "report.html").read_text(encoding="utf-8")


def jobs_in(output, *, drawing=False):
    """The jobs that drew figures, or else the others."""
    jobs = {" ".join(line.split()) for line in re.findall(r"^  done +(.*)$", output, re.MULTILINE)}
    return {job for job in jobs if job.startswith("draw ") == drawing}
