"""The written report, with labels that a page, a plot or a spreadsheet could misread."""

import csv
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from tests.support import finished, make_trial, table
from trialgap.reporting.blocks import Plot
from trialgap.reporting.missingness import missingness_blocks
from trialgap.reporting.page import render_page
from trialgap.reporting.pictures import analysis_blocks, outcome_blocks, pictures_in
from trialgap.reporting.report import write_report
from trialgap.reporting.report_contents import ReportContents, TrialContents
from trialgap.reporting.style import arm_title

pytestmark = pytest.mark.xdist_group("report")

ARMS = ("<b>", "=1+1", "$x^$")
VISITS = ("_w{1}", "\\par é", "<script>document.title='ran'</script>")


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(4)
    arm, x = np.arange(120) % 3, rng.normal(size=120)
    outcome = (arm + x)[:, None] + rng.normal(size=(120, 3)).cumsum(axis=1)
    outcome[np.arange(3) >= rng.choice([1, 2, 3, 3, 3], 120)[:, None]] = np.nan
    trial = make_trial(outcome, arm, {"$\\x$": x}, arms=ARMS, visits=VISITS)
    return replace(trial, subjects=tuple(f"SECRET-{i}" for i in range(120)))


@pytest.fixture(scope="module")
def views(trial):
    adjusted = {"covariates": ["$\\x$"]}
    three_arm = {"type": "three_arm", "retention": 0.5, "procedure": "hierarchical"}
    three_arm.update(placebo=ARMS[0], reference=ARMS[1], experimental=ARMS[2])
    settings = {
        "<i>mmrm": {"method": "mmrm", **adjusted, "tests": [three_arm]},
        "@weights": {"method": "empirical_likelihood", **adjusted, "bootstrap": 30},
        "draws": {
            "method": "distributional",
            "estimands": ["mean", "distribution"],
            "bootstrap": 30,
            "tipping_point": {"vary": {ARMS[1]: [-9, 9]}, "points": 5},
        },
    }
    return [replace(finished(trial, **keys), name=name) for name, keys in settings.items()]


@pytest.fixture(scope="module")
def reports(views, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    trials = [TrialContents("<u>trial", {"<data>.csv": "0" * 64}, views)]
    write_report(ReportContents("A {title} & <em>", 1, False, trials, views), folder)
    return folder


def test_page_is_self_contained_and_names_no_subject(reports):
    page = (reports / "report.html").read_text(encoding="utf-8")
    assert not re.search(r"<(b|i|u|em|script|link|data)\b", page)
    assert all(link.startswith(("#", "data:")) for link in re.findall('(?:src|href)="(.*?)"', page))
    assert not [file for file in reports.rglob("*.*") if b"SECRET" in file.read_bytes()]


def test_subjects_are_listed_on_request(trial):
    *_, listed = missingness_blocks(trial, list_subjects=True)
    assert len(listed.rows) == np.isnan(trial.outcome).any(axis=1).sum()
    assert listed.rows[0][0].startswith("SECRET")


def test_labels_stay_text_in_figures(reports):
    figure = ElementTree.parse(next(reports.glob("figures/*trajectories.svg")))
    assert {*ARMS, *VISITS[:2]} <= {text.strip() for text in figure.getroot().itertext()}


def test_a_forest_plot_is_saved_as_a_figure_too(reports):
    figure = ElementTree.parse(next(reports.glob("figures/*forest_mean.svg")))
    assert {"<i>mmrm (primary) ⚠", "$x^$ vs =1+1"} <= {
        text.strip() for text in figure.getroot().itertext()
    }


def test_tables_keep_full_precision_and_the_agreed_columns(reports, views):
    stored = pd.read_parquet(reports / "estimates.parquet")
    text = pd.read_csv(reports / "estimates.csv", float_precision="round_trip")
    expected = pd.concat([table(view, "estimates") for view in views]).estimate.tolist()
    assert stored.estimate.tolist() == text.estimate.tolist() == expected
    assert set(stored.arm) == set(ARMS)
    assert stored.versus.isna().tolist() == text.versus.isna().tolist()
    assert ",".join(text.columns).startswith(
        "analysis,method,assumption,estimand,visit,arm,versus,estimate,se,df,lower,upper,p_value"
    )
    assert (
        (reports / "tests.csv")
        .read_text(encoding="utf-8")
        .startswith(
            "analysis,assumption,estimand,visit,test,arm,versus,statistic,critical_value,p_value,reject"
        )
    )


def test_no_csv_cell_is_a_formula(reports):
    with (reports / "estimates.csv").open(encoding="utf-8") as file:
        cells = {cell for row in csv.reader(file) for cell in row}
    assert {"'=1+1", "'@weights"} <= cells
    assert not [cell for cell in cells if cell.startswith(("=", "@", "+"))]


def test_rtf_holds_labels_as_text(reports):
    text = (reports / "estimates.rtf").read_text(encoding="ascii")
    assert text.count("{") == text.count("}")
    decoded = re.sub(r"\\u(\d+)\?", lambda code: chr(int(code[1])), text)
    assert all(label in decoded for label in ("A {title} & <em>", "$x^$ vs <b>"))


def test_no_heading_repeats_the_one_before_and_keys_are_set_as_code(reports):
    page = (reports / "report.html").read_text(encoding="utf-8")
    assert "Estimators side by side" in page
    assert not re.search(r">([^<]+)</h3>\s*<h4>\1<", page)
    assert "<code>hierarchical_calibrated</code>" in page
    assert "`" not in page
    assert "visit &lt;script" not in page


@pytest.mark.parametrize(
    "pattern", ["Xanomeline {} mg transdermal patch daily", "Xanomeline_patch_{}_mg_once_a_day"]
)
def test_shortened_arms_stay_distinct(pattern):
    arms = ["Placebo", pattern.format(54), pattern.format(81)]
    titles = [arm_title(arm, arms, 20) for arm in arms]
    assert len(set(titles)) == 3
    assert titles[0] == "Placebo"
    assert ("54 mg" in titles[1]) == (" " in pattern)


MEASURE = """<iframe src="report.html" width="375"></iframe><pre></pre><script>
onload = () => {
  const page = frames[0].document;
  for (const details of page.querySelectorAll("details")) details.open = true;
  document.querySelector("pre").textContent = JSON.stringify({
    title: page.title,
    first: page.querySelector("h2").textContent,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: [...page.images].map(image => image.naturalWidth),
    figures: page.querySelectorAll("img:not(.narrow), .forest").length,
    folded: [false, true].map(open => {
      const part = page.querySelector("details.part");
      part.open = open;
      return part.nextElementSibling.offsetHeight > 0;
    }),
    narrow: [...page.querySelectorAll(".narrow")].map(image => image.offsetWidth > 0),
    scrolling: page.querySelectorAll(".scrolls img").length,
    links: [...page.querySelectorAll("nav a")].map(a => !!page.querySelector(a.hash)),
  });
};
</script>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_page_works_in_a_narrow_browser(reports, tmp_path):
    shutil.copy(reports / "report.html", tmp_path)
    (tmp_path / "frame.html").write_text(MEASURE)
    switches = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"]
    switches += ["disable-background-networking", "disable-component-update", "dump-dom"]
    switches += ["allow-file-access-from-files", f"user-data-dir={tmp_path / 'profile'}"]
    switches += ["no-sandbox"] if os.geteuid() == 0 else []
    command = ["chromium", *(f"--{name}" for name in switches), (tmp_path / "frame.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    seen = json.loads(unescape(re.search("<pre>(.*?)</pre>", shown)[1]))

    assert (seen["title"], seen["first"]) == ("A {title} & <em>", "<u>trial")
    assert seen["overflow"] == 0
    assert seen["figures"] == len(list(reports.glob("figures/*.svg")))
    assert seen["folded"] == [False, True]
    assert seen["narrow"] == [True] * len(seen["narrow"]) != []
    assert seen["scrolling"] == 0
    assert min(seen["images"]) > 0
    assert set(seen["links"]) == {True}


def test_page_with_pictures_drawn_beforehand_is_the_same_and_draws_nothing(
    views, reports, monkeypatch
):
    observed = pictures_in(outcome_blocks(views[0].recorded))
    trials = [TrialContents("<u>trial", {"<data>.csv": "0" * 64}, views, pictures=observed)]
    drawn = {view.name: pictures_in(analysis_blocks(view)) for view in views}
    contents = ReportContents("A {title} & <em>", 1, False, trials, views, analysis_pictures=drawn)
    monkeypatch.delattr(Plot, "figure")
    assert render_page(contents).html == (reports / "report.html").read_text(encoding="utf-8")
