"""Subgroups, from `check` to the replay of an archive."""

import numpy as np
import pandas as pd

import trialgap
from tests.end_to_end.project import Project
from tests.support import run_command


def test_subgroups_are_checked_added_without_a_refit_reported_and_replayed(tmp_path):
    project = Project(tmp_path / "study", analyses=["imputed"])
    del project.plan["trials"]["two"]
    data = pd.read_csv(project.folder / "one.csv")
    number = data.id.str[2:].astype(int)
    data["region"] = np.where(number < 28, "North", "South")
    data.loc[number == 59, "region"], data.loc[number == 58, "region"] = "<b>Island", None
    data.to_csv(project.folder / "one.csv", index=False)
    project.run()
    before = project.table("estimates")

    project.plan["analyses"]["imputed"]["subgroups"] = ["region", "start"]
    refused = project.attempt(command="check")
    assert refused.returncode == 1
    assert "analyses.imputed.subgroups: column 'start' is a number" in refused.stderr

    project.plan["analyses"]["imputed"]["subgroups"] = ["region"]
    assert project.run() == {"ingest one", "subgroups imputed", "report"}
    pd.testing.assert_frame_equal(project.table("estimates"), before)
    results = trialgap.analyse(
        data, project.plan["trials"]["one"], project.plan["analyses"], seed=7
    )
    pd.testing.assert_frame_equal(project.table("subgroups"), results.subgroups)
    page = project.report()
    assert "No estimate where region is &lt;b&gt;Island" in page
    assert "<b>Island" not in page

    archive = tmp_path / "study.zip"
    assert project.attempt("--output", archive, command="archive").returncode == 0
    replayed = run_command("verify", archive, "--replay")
    assert replayed.returncode == 0, replayed.stdout + replayed.stderr
