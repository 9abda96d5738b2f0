import os
import shutil
import signal
import subprocess
import sys

import pandas as pd
import pytest

from tests.end_to_end.project import CHECKOUT, Project, jobs_in
from tests.simulation.plans import raw_plan
from trialgap.core.errors import TrialgapError
from trialgap.pipeline.launcher import slurm_arguments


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


def test_jobs_hold_blas_to_their_declared_threads(tmp_path):
    """The real rule runs a stand-in script that reports what BLAS will use."""
    shutil.copytree(CHECKOUT / "workflow" / "rules", tmp_path / "rules")
    (tmp_path / "simulate.py").write_text(
        "import numpy, threadpoolctl\n"
        "print('threads', {pool['num_threads'] for pool in threadpoolctl.threadpool_info()})\n"
    )
    (tmp_path / "Snakefile").write_text(
        f'include: "rules/common.smk"\nSCRIPTS = {str(tmp_path)!r}\ninclude: "rules/simulate.smk"\n'
    )
    (tmp_path / "config.yaml").write_text(str(raw_plan()))
    target = "results/simulations/study/shards/1-10"
    finished = subprocess.run(
        [sys.executable, "-m", "snakemake", target, "--cores", "2", "--latency-wait", "0"],
        cwd=tmp_path,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert "threads {1}" in finished.stdout, finished.stderr


def test_slurm_is_refused_where_there_is_none(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(TrialgapError, match="--slurm needs"):
        slurm_arguments()
