"""Exactly which jobs each kind of change reruns, with an installed wheel.

The tests share one folder. Each makes a further change and leaves the results up to date.
"""

import os
import zipfile

import pandas as pd
import pytest

from tests.end_to_end.project import Project, jobs_in

pytestmark = pytest.mark.xdist_group("reruns")

STAGES = ("fit", "impute", "estimate", "test")


@pytest.fixture(scope="module")
def project(installed, tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("reruns") / "my trial", installed.python)
    assert project.run() == {
        *("ingest one", "ingest two", "report"),
        *(f"{stage} imputed" for stage in STAGES),
        *("fit plain", "estimate plain", "test plain"),
    }
    return project


def test_touching_files_reruns_nothing(project, installed):
    for path in [project.folder / "one.csv", *installed.package.rglob("*.py")]:
        path.touch()
    assert project.run() == set()
    assert project.run("--", "all") == set(), "Snakemake itself must agree"


def test_title_reruns_the_report(project):
    project.plan["title"] = "Another title"
    output = project.attempt().stdout
    assert (jobs_in(output), jobs_in(output, drawing=True)) == ({"report"}, set())
    assert "Another title" in project.report()


def test_margin_reruns_its_test(project):
    project.plan["analyses"]["imputed"]["tests"][0]["margin"] = 0.75
    output = project.attempt("--", "all").stdout
    assert jobs_in(output) == {"test imputed", "report"}
    assert jobs_in(output, drawing=True) == {"draw imputed"}
    assert set(project.table("tests").query("analysis == 'imputed'").margin) == {0.75}


def test_estimand_reruns_from_estimate_on(project):
    project.plan["analyses"]["imputed"]["estimands"] = ["mean", {"quantile": 0.5}]
    assert project.run() == {"estimate imputed", "test imputed", "report"}


def test_added_analysis_runs_alone_and_a_removed_one_leaves(project):
    before = project.table("estimates")
    added = {"trial": "one", "method": "mmrm", "covariates": ["start"]}
    project.plan["analyses"] = {"extra": added, **project.plan["analyses"]}
    assert project.run() == {"fit extra", "estimate extra", "test extra", "report"}
    assert "<h3>extra</h3>" in project.report()

    del project.plan["analyses"]["extra"]
    assert project.run("--", "all", "archive") == {"report"}
    pd.testing.assert_frame_equal(project.table("estimates"), before, check_exact=True)
    assert "<h3>extra</h3>" not in project.report()
    assert not [path for path in project.folder.glob("results/**/*") if "extra" in path.name]
    with zipfile.ZipFile(project.folder / "results" / "archive.zip") as archive:
        assert not [name for name in archive.namelist() if "/extra" in name]


def test_changed_cell_with_an_older_timestamp_reruns_that_trial(project):
    data = project.folder / "two.csv"
    frame = pd.read_csv(data)
    frame.loc[frame.week.eq(12).idxmax(), "score"] += 1
    frame.to_csv(data, index=False)
    os.utime(data, (0, 0))
    expected = {"ingest two", "fit plain", "estimate plain", "test plain", "report"}
    assert project.run("--", "all") == expected


@pytest.mark.parametrize(
    ("module", "expected"),
    [
        ("reporting/templates/report.css", {"report"}),
        ("hypotheses/differences.py", {"test imputed", "test plain", "report"}),
        ("methods/normal/distributional.py", {"report", *(f"{stage} imputed" for stage in STAGES)}),
    ],
)
def test_library_change_reruns_the_stages_that_import_it(project, installed, module, expected):
    with (installed.package / module).open("a") as file:
        file.write("\n")
    assert project.run() == expected


def test_deleted_table_is_remade(project):
    (project.folder / "reports" / "estimates.csv").unlink()
    assert project.run() == {"report"}
