"""Several endpoints from plan to tables: what is read, what reruns, and what is shown."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml
from markupsafe import escape
from typer.testing import CliRunner

import trialgap
from trialgap.cli import build_app
from trialgap.pipeline.schedule import load_schedule
from trialgap.pipeline.stored_trial import read_trial

ADJUSTED = {"endpoint": "weight", "method": "ancova", "covariates": ["age"]}


@pytest.fixture
def study(tmp_path, monkeypatch):
    rng = np.random.default_rng(3)
    people = pd.DataFrame({"id": range(40), "arm": [1, 2] * 20, "age": rng.uniform(20, 70, 40)})
    people = people.assign(height=rng.normal(170, 9, 40), spare=rng.random(40))
    people.loc[:3, ["age", "spare"]] = np.nan
    parts = [
        people.assign(PARAMCD=code, BASE=rng.normal(90, 5, 40), AVAL=rng.normal(85, 5, 40))
        for code in ("W", "P")
    ]
    frame = pd.concat(parts, ignore_index=True).round(2)
    frame["DTYPE"] = np.where(frame.index >= 70, "LOCF", None)
    frame.to_csv(tmp_path / "all.csv", index=False)
    people.assign(AVAL=list("YYN") * 13 + ["N"]).to_csv(tmp_path / "cure.csv", index=False)
    endpoints = {
        "weight": {
            "label": "Body weight",
            "unit": "kg",
            "where": {"PARAMCD": "W"},
            "baseline": "BASE",
            "analyse_as": "percent_change",
        },
        "pulse": {"where": {"PARAMCD": "P", "DTYPE": [None, "LOCF"]}},
        "cure": {"path": "cure.csv", "success": "Y"},
    }
    trial = {"path": "all.csv", "subject": "id", "arm": "arm", "control": 1, "outcome": "AVAL"}
    trial |= {"missing_covariates": "mean_and_indicator", "arm_labels": {2: "Drug", 1: "Placebo"}}
    analyses = {name: {"endpoint": name, "method": "complete_case"} for name in endpoints}
    monkeypatch.chdir(tmp_path)
    plan = {"trials": {"study": trial | {"endpoints": endpoints}}}
    return frame, plan | {"analyses": analyses | {"adjusted": ADJUSTED}}


def written(plan, folder):
    (folder / "config.yaml").write_text(yaml.safe_dump(plan, sort_keys=False))
    return folder / "config.yaml"


def rerun_by(change, plan, folder):
    before = {job.digest for job in load_schedule(written(plan, folder)).jobs.values()}
    change()
    jobs = load_schedule(written(plan, folder)).jobs.values()
    return {job.name for job in jobs if job.digest not in before and job.rule == "test"}


def test_a_change_reruns_only_the_analyses_that_it_touches(study, tmp_path):
    _, plan = study
    weight = plan["trials"]["study"]["endpoints"]["weight"]
    assert rerun_by(lambda: weight.update(better="lower"), plan, tmp_path) == {"weight", "adjusted"}
    extra = {"first": ADJUSTED | {"covariates": ["height"]}, **plan["analyses"]}
    assert rerun_by(lambda: plan.update(analyses=extra), plan, tmp_path) == {"first"}
    cure = tmp_path / "cure.csv"
    assert rerun_by(lambda: cure.write_text(cure.read_text() + "\n"), plan, tmp_path) == {"cure"}


def test_pipeline_and_library_agree_with_each_other_and_with_pandas(study, tmp_path):
    frame, plan = study
    results = trialgap.analyse(frame, plan["trials"]["study"], plan["analyses"])
    weights = frame.query("PARAMCD == 'W'").eval("percent = 100 * (AVAL / BASE - 1)")
    means = results.estimates.query("analysis == 'weight'").estimate[:2]
    np.testing.assert_allclose(means, weights.groupby("arm").percent.mean())
    (filled,) = [text for text in results.notes.text if "a gap takes the mean" in text]
    assert "age" in filled
    assert "spare" not in filled

    subprocess.run([sys.executable, "-m", "trialgap", "run", written(plan, tmp_path)], check=True)
    stored = pd.read_parquet("reports/estimates.parquet")
    assert stored.endpoint.unique().tolist() == ["weight", "pulse", "cure"]
    for column in ("endpoint", "estimate", "se"):
        assert stored[column].tolist() == results.estimates[column].tolist()
    trials = [read_trial(folder) for folder in (tmp_path / "results" / "trials").iterdir()]
    assert sorted((trial.endpoint, *trial.columns) for trial in trials) == [
        ("cure",),
        ("pulse",),
        ("weight", "BASE"),
        ("weight", "BASE", "age"),
    ]
    assert list(trials[0].arm_labels.items()) == [("2", "Drug"), ("1", "Placebo")]
    page = (tmp_path / "reports" / "report.html").read_text("utf-8")
    assert page.count("Body weight</h2>") == page.count(str(escape(filled))) == 1
    assert "with 10 outcomes carried forward" in page
    assert "10 (25%) have no observed outcome" in page


def test_check_shows_each_endpoint(study, tmp_path):
    _, plan = study
    plan["trials"]["study"]["categorical"] = "spare"
    plan["analyses"]["typo"] = ADJUSTED | {"covariates": "hieght"}
    result = CliRunner().invoke(build_app(), ["check", str(written(plan, tmp_path))])
    assert result.exit_code == 1
    for expected in (
        "endpoint weight: Body weight",
        "Outcome AVAL (kg), a percent change from baseline",
        "Of those, carried forward",
        "endpoint cure",
        "`categorical` lists 'spare', which no analysis uses",
        "analyses.typo.covariates: there is no covariate column 'hieght'. Did you mean 'height'?",
    ):
        assert expected in result.output
