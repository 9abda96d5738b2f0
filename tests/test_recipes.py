"""Each plan of docs/recipes.md, as it stands there, on a simulated trial with a known truth."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable

import trialgap
from tests.support import run_command

PAGE = (Path(__file__).resolve().parents[1] / "docs" / "recipes.md").read_text("utf-8")
RECIPES = dict(re.findall(r"^## (.*?)\n.*?^```yaml\n(.*?)^```", PAGE, re.S | re.M))


class Simulated:
    """Subjects, and the three visits of each."""

    def __init__(self, arms, size, weeks):
        self.rng, self.size = np.random.default_rng(1), size * len(arms)
        self.arm, self.visits = np.resize(arms, self.size), [f"Week {week}" for week in weeks]

    def by_arm(self, **values):
        return np.array([values.get(arm, 0.0) for arm in self.arm])[:, None]

    def choose(self, *levels):
        return self.rng.choice(levels, self.size)

    def noise(self, sd):
        """A random walk whose SD is `sd` at the last visit."""
        return self.rng.normal(0, sd / np.sqrt(3), (self.size, 3)).cumsum(axis=1)

    def from_some_visit(self, share):
        """(subjects, visits): for a random share, true from the second or third visit on."""
        first = self.rng.choice([1, 2, 3], self.size, p=[share / 2, share / 2, 1 - share])
        return np.arange(3) >= first[:, None]

    def first_visit(self, affected):
        return np.where(affected.any(axis=1), np.take(self.visits, affected.argmax(axis=1)), None)

    def subjects(self, **columns):
        return pd.DataFrame({"USUBJID": np.arange(self.size), "TRT01P": self.arm, **columns})

    def table(self, values, missing, **columns):
        rows = self.subjects(**columns).loc[np.arange(self.size).repeat(3)].reset_index(drop=True)
        return rows.assign(
            AVISIT=self.visits * self.size, AVAL=np.where(missing, np.nan, values).ravel()
        )


def analysed(recipe, data):
    plan = yaml.safe_load(RECIPES[recipe])
    (trial,) = plan["trials"].values()
    return trialgap.analyse(data, trial, plan["analyses"], multiplicity=plan.get("multiplicity"))


def one(table, **cells):
    (row,) = table[(table[list(cells)] == pd.Series(cells)).all(axis=1)].itertuples()
    return row


def assert_near(row, truth):
    scale = np.log if row.measure.endswith("ratio") else float
    assert abs(scale(row.estimate) - scale(truth)) < 3 * row.se, (row, truth)


def test_obesity():
    """A quarter stop treatment and regain all but 2%; half of those are no longer weighed."""
    trial = Simulated(["Placebo", "Drug"], 300, [20, 44, 68])
    base, off = trial.rng.normal(105, 12, trial.size), trial.from_some_visit(0.25)
    change = np.where(off, -2, -2 + trial.by_arm(Drug=-12)) + trial.noise(6)
    gone = off & trial.choose(True, False)[:, None]
    columns = {"BASE": base, "SEX": trial.choose("F", "M"), "OFFVISIT": trial.first_visit(off)}
    found = analysed("Obesity", trial.table(base[:, None] * (1 + change / 100), gone, **columns))

    rows = found.estimates.query("assumption == 'retrieved_dropout'")
    mean = one(rows, estimand="mean", measure="difference")
    assert_near(mean, 0.75 * -12)
    placebo = stats.norm.cdf(-5, -2, 6)
    drug = 0.75 * stats.norm.cdf(-5, -14, 6) + 0.25 * placebo
    assert_near(one(rows, estimand="responder", measure="difference"), drug - placebo)
    odds = one(rows, measure="conditional_odds_ratio")
    assert_near(odds, drug / (1 - drug) * (1 - placebo) / placebo)
    hypothetical = one(found.estimates, analysis="on_treatment", versus="Placebo")
    assert_near(hypothetical, -12)
    assert hypothetical.estimate < mean.lower

    claims = found.multiplicity
    assert set(claims.scenario) == {"planned", "jump_to_reference"}
    assert claims.reject.all()
    responder = one(claims, scenario="planned", hypothesis="Lost 5%")
    assert responder.p_value == pytest.approx(odds.p_value / 2)
    assert responder.adjusted_p_value == pytest.approx(max(odds.p_value, mean.p_value) / 2)


def test_diabetes():
    """Rescue lowers HbA1c by 2. Stopping ends the effect, and half who stop are lost."""
    trial = Simulated(["Placebo", "Active", "Low", "High"], 600, [12, 26, 40])
    base = trial.rng.normal(8.2, 0.7, trial.size)
    rescued, stopped = trial.from_some_visit(0.1), trial.from_some_visit(0.2)
    effect = trial.by_arm(Active=-1, Low=-1, High=-1.7)
    values = base[:, None] + effect * ~stopped - 2 * rescued + trial.noise(0.7)
    gone = stopped & trial.choose(True, False)[:, None]
    columns = {"BASE": base, "RESCVIS": trial.first_visit(rescued)}
    found = analysed("Diabetes", trial.table(values, gone, **columns))

    rows, kept = found.estimates.query("analysis == 'washout'"), 0.9 * 0.8
    assert_near(one(rows, arm="High", versus="Placebo"), kept * -1.7)
    assert_near(one(rows, arm="High", versus="Active"), kept * -0.7)
    assert_near(one(rows, arm="Low", versus="Active"), 0)
    placebo = rows[rows.arm == "Placebo"].iloc[0]
    assert abs(placebo.estimate) < 3 * placebo.se < 0.2  # kept, the rescued would give −0.2

    claims = found.multiplicity
    assert set(claims.scenario) == {"planned", "mar + delta"}
    for _, scenario in claims.groupby("scenario"):
        assert list(scenario.hypothesis[~scenario.reject]) == ["Low better"]
    assert one(claims, scenario="planned", hypothesis="Low better").local_alpha == 0.025

    tips = found.details["tipping_points"].query("arm == 'High' and versus == 'Active'")
    tips = tips.query("varied_arm == 'High'").set_index("test")
    missing = (gone | rescued)[trial.arm == "High", -1].mean()
    slack = -one(rows, arm="High", versus="Active").upper
    assert 0.7 * slack / missing < tips.tipping_point["superiority"] < slack / missing
    assert tips.tipping_point["superiority"] < tips.tipping_point["non_inferiority"]
    assert (found.details["tipping_map"]["map"] == tips["map"]["superiority"]).sum() == 11 * 11


def test_psoriasis():
    """Rescue clears the skin, which must not count. A fifth drop out at random."""
    trial = Simulated(["Placebo", "Drug"], 400, [4, 8, 16])
    base, rescued = trial.rng.uniform(18, 24, trial.size), trial.from_some_visit(0.1)
    left = np.where(rescued, 0.1, trial.by_arm(Placebo=0.37, Drug=0.22) + trial.noise(0.08))
    gone = trial.from_some_visit(0.2)
    strata = {"WEIGHTGR": trial.choose("Light", "Heavy"), "PRIORBIO": trial.choose("Y", "N")}
    columns = {"BASE": base, "RESCVIS": trial.first_visit(rescued), **strata}
    found = analysed("Psoriasis", trial.table(base[:, None] * left.clip(0), gone, **columns))

    rows = found.estimates.query("measure == 'difference'")
    gap = 0.9 * np.ptp(stats.norm.cdf(0.25, [0.37, 0.22], 0.08))
    assert_near(one(rows, analysis="non_response"), 0.8 * gap)
    assert_near(one(rows, analysis="imputed_score"), gap)

    subjects = trial.subjects(**strata, failed=((left > 0.25) | rescued | gone)[:, -1])
    groups = subjects.groupby(list(strata))
    tables = StratifiedTable([pd.crosstab(own.TRT01P, own.failed).to_numpy() for _, own in groups])
    test = one(found.tests, analysis="non_response")
    assert test.procedure == "cmh"
    assert test.statistic**2 == pytest.approx(tables.test_null_odds().statistic)
    odds = one(found.estimates, measure="odds_ratio")
    assert odds.estimate == pytest.approx(tables.oddsratio_pooled)


def test_depression(tmp_path):
    """The drug gains 6 points in a recurrent episode, and none in a first."""
    trial = Simulated(["Placebo", "Drug"], 240, [2, 4, 6])
    base, episode = trial.rng.integers(26, 40, trial.size), trial.choose("First", "Recurrent")
    effect = trial.by_arm(Drug=-6) * (episode == "Recurrent")[:, None]
    values = np.round(base[:, None] + (effect - 8) * [1 / 3, 2 / 3, 1] + trial.noise(6))
    known = np.where(np.arange(trial.size) < 6, None, episode)
    columns = {"BASE": base, "SEX": trial.choose("F", "M"), "EPISODE": known}
    data = trial.table(values, trial.from_some_visit(0.3), **columns)
    data.to_csv(tmp_path / "admadrs.csv", index=False)
    (tmp_path / "plan.yaml").write_text(RECIPES["Depression"], "utf-8")
    finished = run_command("run", tmp_path / "plan.yaml")
    assert finished.returncode == 0, finished.stderr

    rows, levels = (
        pd.read_csv(tmp_path / "reports" / f"{name}.csv").dropna(subset="versus")
        for name in ("estimates", "subgroups")
    )
    primary, jump = one(rows, analysis="mmrm"), one(rows, assumption="jump_to_reference")
    assert_near(primary, -3)
    assert_near(jump, 0.7 * -3)
    assert primary.estimate < one(rows, assumption="copy_reference").estimate < jump.estimate
    assert_near(one(levels, level="First"), 0)
    assert_near(one(levels, level="Recurrent"), -6)
    assert one(levels, level="First").interaction_p_value < 0.001
    assert one(levels, level="F").interaction_p_value > 0.001
    assert one(levels, level="(missing)").n == 6
    assert "Kenward and Roger" in (tmp_path / "reports" / "report.html").read_text("utf-8")


def test_lung_function(tmp_path, monkeypatch):
    """Both inhalers halve exacerbations, and raise FEV1 by more with each visit."""
    trial = Simulated(["Placebo", "Marketed", "New"], 300, [8, 16, 24])
    base, gone = trial.rng.lognormal(0.7, 0.25, trial.size), trial.from_some_visit(0.3)
    logs = trial.by_arm(Marketed=0.12, New=0.1) * [0.5, 1, 1.5] + trial.noise(0.15)
    data = trial.table(base[:, None] * np.exp(logs), gone, BASE=base)
    days, history = 56 * (~gone).sum(axis=1), trial.choose(0, 1)
    rate = 4 * 1.5**history * trial.by_arm(Placebo=1, Marketed=0.5, New=0.5)[:, 0]
    events = trial.rng.poisson(rate * trial.rng.gamma(2, 0.5, trial.size) * days / 365.25)
    monkeypatch.chdir(tmp_path)
    trial.subjects(AVAL=events, DAYS=days, HISTORY=history).to_csv("adexac.csv", index=False)
    found = analysed("Lung function", data)

    ratio, test = one(found.estimates, versus="Marketed"), one(found.tests, test="equivalence")
    assert (ratio.visit, ratio.confidence) == ("average", 0.9)
    assert_near(ratio, np.exp(-0.02))
    assert (test.lower, test.upper) == pytest.approx((ratio.lower, ratio.upper))
    assert test.statistic == pytest.approx((-np.log(0.9) - abs(np.log(ratio.estimate))) / ratio.se)
    assert found.tests.reject.all()
    new = found.estimates.query("arm == 'New' and versus == 'Placebo'")
    assert_near(one(new, analysis="equivalence"), np.exp(0.1))

    observed, jump = one(new, analysis="rate"), one(new, analysis="rate_after_dropout")
    assert_near(observed, 0.5)
    assert_near(jump, 0.85 * 0.5 + 0.15)  # 15% of the planned days are lost
    assert jump.estimate - observed.estimate == pytest.approx(
        0.15 * (1 - observed.estimate), abs=0.02
    )
