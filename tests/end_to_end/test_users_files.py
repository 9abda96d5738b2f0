"""No run loses a user's file, and no altered number is published."""

import shutil
import zipfile

import pandas as pd
import pytest

from tests.end_to_end.project import Project, jobs_in

pytestmark = pytest.mark.xdist_group("users_files")

THEIRS = [
    "results/logs/sas/t.log",
    "results/report/draft.docx",
    "results/interim_dmc/job.json",
    "results/.scratch/notes.txt",
    "results/analyses/plain/fit/mine.parquet",
    "reports/outdated/csr.docx",
    "reports/outdated/tests.csv",
    "reports/simulation.csv",
    "reports/figures/mine.svg",
]
RECORDS = "results/analyses/plain/estimate/arm_estimates.parquet"


def plant(project, names):
    for name in names:
        (project.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (project.folder / name).write_text(name)


def are_untouched(project, names):
    return [(project.folder / name).read_text() for name in names] == names


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("users_files") / "first", analyses=["plain"])
    plant(project, THEIRS)
    finished = project.attempt(command="snakemake")
    assert finished.returncode == 0, finished.stderr
    return project


@pytest.fixture
def project(first, tmp_path):
    project = Project(tmp_path / "copy", analyses=["plain"])
    shutil.copytree(first.folder, project.folder, dirs_exist_ok=True)
    return project


def test_first_idle_and_failing_runs_leave_users_files(project):
    assert "Nothing has changed" in project.attempt().stdout
    project.plan["analyses"]["plain"]["at"] = "never"
    assert project.attempt(command="snakemake").returncode == 1
    assert are_untouched(project, THEIRS)
    assert not (project.folder / "reports" / "report.html").exists()
    assert "Out of date" in (project.folder / "reports/outdated-2/report.html").read_text("utf-8")


def test_plain_snakemake_stops_at_a_users_log_and_page(project):
    shutil.rmtree(project.folder / "reports")
    shutil.rmtree(project.folder / "results" / "report")
    plant(project, ["reports/report.html"])
    stopped = project.attempt("report", command="snakemake")
    assert stopped.returncode == 1
    assert "reports/report.html' is in the way" in stopped.stderr

    project.plan["analyses"]["new"] = project.plan["analyses"]["plain"]
    plant(project, ["results/logs/analyses/new/fit.log"])
    stopped = project.attempt("reports/report.html", command="snakemake")
    assert "new/fit.log' is in the way" in stopped.stderr
    assert "Traceback" not in stopped.stderr
    assert are_untouched(project, ["reports/report.html", "results/logs/analyses/new/fit.log"])


@pytest.mark.parametrize("command", ["archive", "snakemake"])
def test_edited_intermediate_is_named_kept_and_made_again(first, project, command, tmp_path):
    records = pd.read_parquet(project.folder / RECORDS)
    records.assign(value=records.value + 5).to_parquet(project.folder / RECORDS)
    edited = (project.folder / RECORDS).read_bytes()
    arguments = ["--output", tmp_path / "a.zip"] if command == "archive" else []
    finished = project.attempt(*arguments, command=command)

    assert finished.returncode == 0, finished.stderr
    assert f"warning: {RECORDS} has changed" in finished.stderr
    assert jobs_in(finished.stdout) == {"estimate plain", "test plain", "report"}
    assert (project.folder / RECORDS.replace("/", "/altered/", 1)).read_bytes() == edited
    for name in (RECORDS, "reports/estimates.csv"):
        assert (project.folder / name).read_bytes() == (first.folder / name).read_bytes()
    assert are_untouched(project, THEIRS)
    if command == "archive":
        with zipfile.ZipFile(tmp_path / "a.zip") as archive:
            assert archive.read(RECORDS) == (first.folder / RECORDS).read_bytes()
            assert not {*THEIRS} & {*archive.namelist()}
