import os
import re
import signal
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

from tests.end_to_end.project import CHECKOUT, Project, jobs_in
from tests.simulation.plans import raw_plan
from trialgap.core.errors import TrialgapError
from trialgap.pipeline.job import Job
from trialgap.pipeline.launcher import slurm_arguments
from trialgap.pipeline.shards import replicates_of, shard_jobs


def study(folder, python=sys.executable, **changes):
    project = Project(folder, python)
    project.plan = raw_plan(replicates={"quick": 4, "full": 12}, **changes)
    return project


def test_an_interrupted_study_resumes_and_gives_the_numbers_of_one_shard(installed, tmp_path):
    sharded = study(tmp_path / "sharded", installed.python, per_shard=4)
    process = sharded.start("--size", "full", "--cores", "1")
    (first,), (second,) = (jobs_in(process.stdout.readline()) for _ in range(2))
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    # The second was killed as it ended, so it may run again.
    after = sharded.run("--size", "full") - {second}
    shards = {f"simulate study {block}" for block in ("1-4", "5-8", "9-12")}
    assert after == shards - {first, second} | {"summarise study", "report"}

    whole = study(tmp_path / "whole", installed.python)
    assert "simulate study 1-12" in whole.run("--size", "full")
    pd.testing.assert_frame_equal(
        sharded.table("simulation"), whole.table("simulation"), check_exact=True
    )
    assert "Simulation: study" in sharded.report()
    assert (installed.package / "resources/workflow/profiles/slurm/config.yaml").is_file()

    assert sharded.run() == {"summarise study", "report"}
    assert set(sharded.table("simulation")["replicates"]) == {4}
    assert len(list(sharded.folder.glob("results/simulations/study/shards/*"))) == 3


def test_an_unknown_size_is_refused(tmp_path):
    finished = study(tmp_path / "study").attempt("--size", "ful")
    assert finished.returncode != 0
    assert "Did you mean 'full'?" in finished.stderr


@pytest.mark.parametrize(
    ("options", "simulate", "report"),
    [
        (["--set-resources", "simulate:mem_mb=8000"], (8000, 240), (2000, 60)),
        (["--default-resources", "slurm_partition=short"], (2000, 240), (2000, 60)),
        (["--default-resources", "runtime=90"], (2000, 240), (2000, 90)),
    ],
)
def test_raising_one_limit_on_slurm_keeps_the_others(tmp_path, options, simulate, report):
    """With the profile's settings but for its executor, whose plugin is optional."""
    settings = yaml.safe_load((CHECKOUT / "workflow/profiles/slurm/config.yaml").read_text())
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(settings | {"executor": "local"}))
    shown = study(tmp_path / "study").attempt("--", "--profile", tmp_path, "--dry-run", *options)
    limits = {
        rule: tuple(int(re.search(rf"\b{key}=(\d+)", line)[1]) for key in ("mem_mb", "runtime"))
        for rule, line in re.findall(
            r"rule (simulate|report):.*?resources: ([^\n]*)", shown.stdout, re.DOTALL
        )
    }
    assert limits == {"simulate": simulate, "report": report}, shown.stderr


def test_shards_keep_their_size_however_many_there_are():
    whole = Job("simulate", "study", Path("results/study"), {}, "", {})
    assert [len(replicates_of(job)) for job in shard_jobs(whole, 2001, 2)] == [2] * 1000 + [1]


def test_slurm_is_refused_where_there_is_none(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(TrialgapError, match="--slurm needs"):
        slurm_arguments()
