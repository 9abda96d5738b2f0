"""Killed runs, competing runs and failing analyses."""

import json
import os
import shutil
import signal
import subprocess
import time
from contextlib import suppress

import pandas as pd
import pytest

from tests.end_to_end.project import Project, jobs_in
from trialgap.core.files import sha256_of
from trialgap.pipeline.layout import SCRATCH

pytestmark = pytest.mark.xdist_group("failures")


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("failures") / "clean", analyses=["imputed"])
    project.run("--cores", "1")
    return project


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None, process.communicate()
        time.sleep(0.002)


def test_run_killed_in_every_stage_finishes_with_the_same_bits(undisturbed, tmp_path):
    project = Project(tmp_path / "killed", analyses=["imputed"])
    data = project.folder / "one.csv"
    pd.read_csv(data).sample(frac=1, random_state=0).to_csv(data, index=False)
    results = project.folder / "results"
    stages = [f"analyses/imputed/{stage}" for stage in ("fit", "impute", "estimate", "test")]

    for stage in ["trials/one", *stages, "report"]:
        process = project.start("--cores", "2")
        log = results / "logs" / f"{stage}.log"
        wait_for(lambda log=log: log.exists() and log.stat().st_size, process)
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
        assert not (project.folder / "reports" / "report.html").exists()
        for folder in (results / name for name in ["trials/one", *stages]):
            if (folder / "job.json").exists():
                record = json.loads((folder / "job.json").read_bytes())
                assert {n: sha256_of(folder / n) for n in record["files"]} == record["sha256"]

    project.run("--cores", "2")
    assert not (results / "altered").exists()
    for table in ("estimates.csv", "tests.csv"):
        ours, theirs = (p.folder / "reports" / table for p in (project, undisturbed))
        assert ours.read_bytes() == theirs.read_bytes()


def test_second_run_is_refused_while_the_first_lives_and_ctrl_c_is_no_fault(tmp_path):
    project = Project(tmp_path / "busy", analyses=["plain"])
    first = project.start()
    wait_for((project.folder / "results" / "logs" / "snakemake.log").exists, first)
    os.killpg(first.pid, signal.SIGSTOP)
    second = project.attempt()
    onlooker = project.attempt("--dry-run", command="snakemake")
    os.killpg(first.pid, signal.SIGCONT)
    wait_for((project.folder / "results" / "logs" / "trials" / "two.log").exists, first)
    os.killpg(first.pid, signal.SIGINT)
    assert (
        first.communicate()[1] == "error: interrupted. Run the same command to go on from here.\n"
    )
    assert (second.returncode, onlooker.returncode) == (1, 0)
    assert "another run is working in" in second.stderr


# Python runs this first in every process. It holds up a fit that has begun to write its files.
STALLS = """
import os, sys, time

def stall(event, arguments):
    if event == "open" and str(arguments[0]).endswith("job.json") and "w" in str(arguments[1]):
        if sys.argv[0].endswith("fit.py"):
            open("stalled", "w").close()
            time.sleep(600)

sys.addaudithook(stall)
"""


def group_is_alive(process):
    """Orphans that have ended do not count: the system may be slow to collect them."""
    members = subprocess.check_output(["ps", "-A", "-o", "pgid=,stat="], text=True).splitlines()
    return any(
        group == str(process.pid) and "Z" not in state for group, state in map(str.split, members)
    )


@pytest.mark.parametrize("forks", [True, False], ids=["fork", "no fork"])
@pytest.mark.parametrize("send", ["kill", "killpg"])
def test_sigterm_ends_the_jobs_at_once_and_leaves_nothing_half_done(tmp_path, forks, send):
    (tmp_path / "sitecustomize.py").write_text(STALLS + "del os.fork\n" * (not forks))
    project = Project(tmp_path / "stopped", analyses=["plain"])
    paths = filter(None, [str(tmp_path), os.getenv("PYTHONPATH")])
    project.environment = {"PYTHONPATH": os.pathsep.join(paths)}
    process = project.start("--cores", "2")
    try:
        wait_for((project.folder / "stalled").exists, process)
        assert any((project.folder / SCRATCH).iterdir())
        getattr(os, send)(process.pid, signal.SIGTERM)
        _, errors = process.communicate(timeout=60)
        assert not group_is_alive(process)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)

    assert errors == "error: interrupted. Run the same command to go on from here.\n"
    assert process.returncode == 1
    assert not any((project.folder / SCRATCH).iterdir())
    assert not list(project.folder.glob("results/analyses/*/*/*"))
    assert not list(project.folder.glob("reports/*.html"))
    project.environment = {}
    assert project.run() == {"fit plain", "estimate plain", "test plain", "report"}


@pytest.fixture
def reported(undisturbed, tmp_path):
    project = Project(tmp_path / "copy", analyses=["imputed"])
    shutil.copytree(undisturbed.folder, project.folder, dirs_exist_ok=True)
    return project


def test_failing_analysis_lets_the_others_finish_and_withdraws_the_report(reported):
    (reported.folder / "reports" / "my notes.txt").write_text("mine")
    reported.plan["analyses"]["broken"] = {
        "trial": "one",
        "method": "mmrm",
        "covariates": ["strat"],
    }
    reported.plan["analyses"]["plain"] = {"trial": "one", "method": "complete_case"}
    finished = reported.attempt("--cores", "1")

    assert finished.returncode == 1
    assert jobs_in(finished.stdout) == {"ingest one", "fit plain", "estimate plain", "test plain"}
    assert finished.stderr.count("error:") == 1
    assert "'broken'" in finished.stderr
    assert "Did you mean 'start'?" in finished.stderr
    assert "Traceback" not in finished.stderr
    reports = reported.folder / "reports"
    files = {path.name for path in reports.iterdir() if path.is_file()}
    assert files == {"my notes.txt", "incomplete.html"}
    assert "Out of date" in (reports / "outdated" / "report.html").read_text(encoding="utf-8")
    page = (reports / "incomplete.html").read_text(encoding="utf-8")
    assert "incomplete.html" in finished.stderr
    assert "<title>INCOMPLETE" in page
    assert "Did you mean &#39;start&#39;?" in page
    assert "“broken” did not finish, and might disagree" in page
    assert "Primary result" in page

    del reported.plan["analyses"]["broken"]
    assert reported.run() == {"report"}
    assert not (reports / "incomplete.html").exists()


def test_plain_snakemake_goes_on_and_promotes_nothing_in_a_failed_primarys_place(reported):
    data = reported.folder / "one.csv"
    frame = pd.read_csv(data)
    frame.assign(gappy=frame.start.mask(frame.start == frame.start.max())).to_csv(data, index=False)
    broken = {"trial": "one", "method": "ancova", "covariates": ["gappy"]}
    reported.plan["analyses"] = {"broken": broken, "plain": {"trial": "one", "method": "mmrm"}}
    finished = reported.attempt("--cores", "1", command="snakemake")

    assert finished.returncode == 1
    assert "has no value for subjects" in finished.stderr
    page = (reported.folder / "reports" / "incomplete.html").read_text(encoding="utf-8")
    assert "The primary analysis “broken” did not finish" in page
    assert "the message names subjects" in page
    assert "Primary result" not in page
    assert "plain: mean" in page


def test_plan_that_no_longer_loads_withdraws_the_report(reported):
    reported.plan["analyses"]["imputed"]["bootstap"] = 10
    finished = reported.attempt()
    assert finished.returncode == 1
    assert "analyses.imputed: unknown key 'bootstap'. Did you mean 'bootstrap'?" in finished.stderr
    assert not (reported.folder / "reports" / "report.html").exists()


def test_changes_are_noticed_without_snakemakes_records(reported):
    shutil.rmtree(reported.folder / ".snakemake")
    reported.plan["analyses"]["imputed"]["tests"][0]["margin"] = 1.0
    assert reported.run() == {"test imputed", "report"}


def test_python_api_gives_the_pipelines_tables(undisturbed):
    import trialgap

    plan = undisturbed.plan
    data = pd.read_csv(undisturbed.folder / "one.csv")
    results = trialgap.analyse(data, plan["trials"]["one"], plan["analyses"], seed=plan["seed"])
    for name in ("estimates", "tests"):
        pd.testing.assert_frame_equal(
            getattr(results, name), undisturbed.table(name), check_exact=True, check_dtype=False
        )
