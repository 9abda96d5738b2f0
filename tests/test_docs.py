"""The examples in the README and the docs work, and the generated pages are current."""

import copy
import json
import re
import runpy
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
import yaml

import trialgap
from tests.follow_up_trials import COUNT, TIME, counts, times
from trialgap.config.analyses.estimand_settings import kind_of
from trialgap.config.plan import Plan, load_plan
from trialgap.config.trial_settings import TrialSettings
from trialgap.pipeline.example_data import write_example_data

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("studies/*.md")])
PLANS = sorted([ROOT / "config.yaml", *ROOT.glob("studies/*/config.yaml")])
LONG = {"subject": "id", "arm": "arm", "control": "PLACEBO", "visit": "VISIT", "outcome": "CHANGE"}
LONG["baseline"] = "BASVAL"


def blocks(language):
    return [
        pytest.param(text, id=f"{page.stem}-{number}")
        for page in PAGES
        if page.stem not in ("recipes", "tutorial")  # they have tests of their own
        for number, text in enumerate(
            re.findall(f"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M), start=1
        )
    ]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    write_example_data(folder / "data")
    return folder


def trial_for_fragments(arms):
    """A trial with the columns, visits and reasons that the docs' partial plans mention."""
    rng = np.random.default_rng(1)
    size = 240
    baseline, age = rng.normal(20, 3, size), rng.normal(50, 9, size)
    change = rng.normal(0, 0.5, (size, 4)).cumsum(axis=1) - 0.6 * baseline[:, None]
    attended = rng.choice([2, 3, 4, 4, 4, 4], size)
    reason = np.where(attended < 4, rng.choice(["adverse event", "moved away"], size), "")
    who, when = np.nonzero(np.arange(4) < attended[:, None])
    subject = {"BASVAL": baseline, "baseline": baseline, "age": age, "reason": reason}
    columns = {"id": who, "arm": np.resize(arms, size)[who], "VISIT": when + 4}
    data = pd.DataFrame(columns | {k: v[who] for k, v in subject.items()})
    settings = {**LONG, "control": arms[0], "change_from_baseline": True}
    return data.assign(CHANGE=change[who, when]), settings | {"events": {"reason": "reason"}}


def quick(analyses):
    analyses = copy.deepcopy(analyses)
    for analysis in analyses.values():
        if analysis["method"] == "distributional":
            analysis.setdefault("bootstrap", 50)
        if "calibrate" in analysis:
            analysis["calibrate"]["replicates"] = 4
    return analyses


@pytest.mark.parametrize(
    "text", [*blocks("yaml"), pytest.param(PLANS[0].read_text(), id="example")]
)
def test_yaml_example_works(text, folder, shared_data):
    given = yaml.safe_load(text)
    if "simulations" in given:
        assert Plan.model_validate(given).simulations
    elif "trials" in given:
        plan = Plan.model_validate(given)
        for name, trial in given["trials"].items():
            path = folder / trial["path"]
            data = pd.read_csv(path if path.exists() else shared_data(path.name))
            own = {k: v for k, v in given["analyses"].items() if plan.trial_of(k) == name}
            assert set(trialgap.analyse(data, trial, quick(own)).tests.analysis) == set(own)
    elif given.keys() <= TrialSettings.model_fields.keys():
        one_row = {"visit": None} if given.keys() & {"count", "time_to_event"} else {}
        assert TrialSettings.model_validate(LONG | one_row | given)
    elif "negative_binomial" in text or "kaplan_meier" in text:
        draw, kind = (counts, COUNT) if "negative_binomial" in text else (times, TIME)
        data = draw(40, rate=2).rename(columns={"x": "prior", "site": "region"})
        trial = {"arm": "arm", "control": "A", "events": {"reason": "why"}, **kind}
        assert trialgap.analyse(data, trial, quick(given["analyses"])).estimates.se.gt(0).all()
    else:
        analyses = given.get("analyses") or {"main": {"method": "conditional_mean", **given}}
        arms = ["Cont", "FT", "CBT"] if "three_arm" in text else ["PLACEBO", "DRUG"]
        results = trialgap.analyse(*trial_for_fragments(arms), quick(analyses))
        assert results.estimates.se.gt(0).all()


@pytest.mark.parametrize("text", blocks("python"))
def test_python_example_prints_results(text, folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    exec(text, {})
    assert capsys.readouterr().out


def test_config_page_and_schema_are_current():
    for name, text in runpy.run_path(str(ROOT / "docs" / "make_config_page.py"))["pages"]().items():
        assert (ROOT / "docs" / name).read_text("utf-8") == text, "run `make docs`"


@pytest.mark.parametrize("path", PLANS, ids=lambda path: path.parent.name)
def test_schema_accepts_the_bundled_plans_and_refuses_a_typo(path):
    schema = json.loads((ROOT / "docs" / "config.schema.json").read_text())
    validator = jsonschema.Draft202012Validator(schema)
    plan = yaml.safe_load(path.read_text("utf-8"))
    assert load_plan(path)
    validator.validate(plan)
    assert not validator.is_valid(plan | {"analyses": {"a": {"method": "mmrm", "modle": {}}}})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], file


def test_the_mmrm_pages_terms_run_as_written():
    page = (ROOT / "docs/methods/mmrm.md").read_text("utf-8")
    constrained, retrieved = map(yaml.safe_load, re.findall(r"\| `(\[.*\])` \|", page))
    data, trial = trial_for_fragments(["PLACEBO", "DRUG"])
    data = data[data.reason == ""]
    data = data.assign(CHANGE=data.CHANGE.mask((data.id % 5 == 0) & (data.VISIT == 7)))
    stopped = np.where(data.id % 3 == 0, 6, np.nan)
    data = data.assign(TRT=data.arm, post=1 * (data.VISIT > 4), stopped=stopped)
    trial |= {"arm": "TRT", "events": {"visit": "stopped"}}
    for terms in (constrained, retrieved):
        analyses = {"main": {"method": "mmrm", "model": {"terms": terms}}}
        assert trialgap.analyse(data, trial, analyses).estimates.se.gt(0).all()


@pytest.mark.parametrize(
    ("method", "offered"),
    [
        ("conditional_mean", "mean quantile distribution"),
        ("distributional", "mean quantile distribution"),
        ("kaplan_meier", "quantile survival"),
        ("multiple_imputation", "mean proportion rate hazard distribution quantile survival"),
    ],
)
def test_schema_lists_only_a_methods_own_estimands(method, offered):
    schema = json.loads((ROOT / "docs" / "config.schema.json").read_text())
    validator = jsonschema.Draft202012Validator(schema)
    plan = yaml.safe_load(PLANS[0].read_text("utf-8"))
    words = ["mean", "proportion", "rate", "hazard", "distribution"]
    for one in [*words, {"quantile": 0.5}, {"survival": 9}]:
        analyses = {"a": {"method": method, "estimands": [one]}}
        assert validator.is_valid(plan | {"analyses": analyses}) == (
            kind_of(one) in offered.split()
        )
