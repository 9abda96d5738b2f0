"""A family of hypotheses, from `check` to the replay of its archive."""

import pandas as pd

import trialgap
from tests.end_to_end.project import Project
from tests.support import run_command


def test_a_family_is_checked_run_reported_and_replayed(tmp_path):
    project = Project(tmp_path / "study", analyses=["imputed"])
    del project.plan["trials"]["two"]
    project.plan["analyses"]["imputed"]["tests"].append({"type": "superiority"})
    claim = {"analysis": "imputed", "assumption": "mar"}
    hypotheses = {"<b>first": claim | {"test": "non_inferiority"}, "second": dict(claim)}
    family = {"procedure": "fixed_sequence", "hypotheses": hypotheses}
    project.plan["multiplicity"] = {"confirmatory": family}
    for command in ("check", "run"):
        refused = project.attempt(command=command)
        assert refused.returncode == 1
        assert "hypotheses.second: it is ambiguous" in refused.stderr

    hypotheses["second"]["test"] = "superiority"
    assert project.run() == {"multiplicity confirmatory", "report"}
    page = project.report()
    assert page.index(">Which claims survive</h2>") < page.index("Primary result")
    assert "&lt;b&gt;first" in page
    assert "<b>first" not in page
    assert "No adjustment was made" not in page
    assert "held at a one-sided 0.025 by testing in a fixed sequence" in page

    data = pd.read_csv(project.folder / "one.csv")
    plan = project.plan
    results = trialgap.analyse(
        data, plan["trials"]["one"], plan["analyses"], seed=7, multiplicity=plan["multiplicity"]
    )
    pd.testing.assert_frame_equal(project.table("multiplicity"), results.multiplicity)
    tipping = results.details["claim_tipping_points"]
    pd.testing.assert_frame_equal(project.table("claim_tipping_points"), tipping)

    archive = tmp_path / "study.zip"
    assert project.attempt("--output", archive, command="archive").returncode == 0
    replayed = run_command("verify", archive, "--replay")
    assert replayed.returncode == 0, replayed.stdout + replayed.stderr
