import math

import pandas as pd
import pytest
from statsmodels.stats.power import TTestIndPower

from tests.simulation.plans import TRIAL, simulation, summary
from trialgap.core.errors import ConfigError
from trialgap.reporting.blocks import Grid, Paragraph, Plot
from trialgap.reporting.simulations import simulation_blocks

THREE_ARMS = {
    "arms": {"P": 10, "R": 10, "E": 10},
    "variables": [
        {"name": "Y", "arm": ["P", "R"], "sd": 1},
        {"name": "Y", "arm": "E", "mean": "$effect", "sd": 1},
    ],
    "outcome": "Y",
}


def test_the_t_test_has_its_known_level_power_and_coverage():
    found = pd.DataFrame(summary(replicates=1000)).set_index(["scenario", "metric"])
    power = TTestIndPower().power(1.5 / 2, 20, 0.025, alternative="larger")
    known = {"bias": 0, "coverage": 0.95, "variance_ratio": 1, "true_variance": 8 / 20}
    for scenario, rejections in (("effect=0", 0.025), ("effect=1.5", power)):
        for metric, expected in (known | {"rejection_rate": rejections}).items():
            row = found.loc[scenario, metric]
            assert abs(row["value"] - expected) < 3.5 * row["mc_se"], (scenario, metric)
    assert (found["failed"] == 0).all()


def test_failures_are_counted_on_every_row_and_explained():
    rows = summary(replicates=40, parameters={"n": 5}, trial=TRIAL | {"missing": [{"rate": 0.5}]})
    for _, scenario in pd.DataFrame(rows).groupby("scenario"):
        first = scenario.iloc[0]
        assert first["metric"] == "failure_rate"
        assert 0 < first["value"] < 1
        assert (scenario["failed"] == round(40 * first["value"])).all()
        assert "arm" in first["reason"]
    blocks = list(simulation_blocks(rows))
    assert any(
        "plain failed on" in b.text and b.warning for b in blocks if isinstance(b, Paragraph)
    )
    assert [len(block.rows) for block in blocks if isinstance(block, Grid)] == [2, 2]


def test_rejection_rates_are_drawn_over_a_numeric_axis():
    rows = summary(grid={"n": [10, 20], "effect": [0, 1, 2]})
    (plot,) = (block for block in simulation_blocks(rows) if isinstance(block, Plot))
    drawn = [y for axes in plot.figure.axes for y in axes.containers[0].lines[0].get_ydata()]
    assert drawn == [row["value"] for row in rows if row["metric"] == "rejection_rate"]


def test_retention_is_counted_with_and_without_its_gate():
    test = {"type": "three_arm", "experimental": "E", "reference": "R", "placebo": "P"}
    analyses = {"plain": {"method": "complete_case", "tests": [test | {"retention": 0.5}]}}
    rows = summary(trial=THREE_ARMS, grid={"effect": [5]}, truths=[], analyses=analyses)
    rates = {(row["test"], row["metric"]): row["value"] for row in rows}
    assert rates["retention", "ungated_rate"] == 1
    assert rates["retention", "rejection_rate"] == rates["assay_sensitivity", "rejection_rate"] < 1


def test_variations_set_several_parameters_and_may_use_earlier_ones():
    grid = {"size": {"small": {"n": 8, "big": 3}}, "truth": {"null": {"effect": 0}}}
    grid["truth"]["large"] = {"effect": "$big"}
    scenarios = simulation(grid=grid).scenarios()
    assert list(scenarios) == ["size=small, truth=null", "size=small, truth=large"]
    assert scenarios["size=small, truth=large"].truths[0].value == 3
    assert scenarios["size=small, truth=large"].trial.size == 16


def analysed(**keys):
    return {"analyses": {"plain": {"method": "ancova", **keys}}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid": {"efect": [1]}}, "no parameter 'effect'. Did you mean 'efect'"),
        ({"grid": {"effect": [1], "spare": [1, 2]}}, "grid.spare has no effect"),
        ({"grid": {"effect": ["1 + 1"]}}, r"effect=1 \+ 1:\s+trial.variables\[3\].mean"),
        ({"grid": {"effect": list(range(50)), "n": list(range(50))}}, "2,500 scenarios"),
        (analysed(calibrate={"replicates": 10}), "`calibrate` has no effect"),
        (analysed(covariates="Z"), "failed on every simulated trial: .*'Z'"),
        (analysed(tests=[{"type": "superiority"}] * 2), "separate analyses"),
        ({"truths": [{"value": 1, "estimand": "median"}]}, "matches no estimate"),
        ({"truths": [{"value": 1}, {"value": 2}]}, "several values match"),
        ({"trial": THREE_ARMS}, "matches several"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ConfigError, match=message):
        summary(**changes)


def test_named_warnings_of_any_stage_are_counted():
    trial = TRIAL | {"missing": [{"rate": 0.02}]}
    warnings = {"left_out": "Only complete cases", "never": "no such words"}
    rows = summary(trial=trial, warnings=warnings, replicates=200)
    rates = {row["detail"]: row["value"] for row in rows if row["metric"] == "warning_rate"}
    assert rates == {"left_out": pytest.approx(1 - 0.98**40, abs=0.11), "never": 0}


def test_each_measure_has_its_own_truth():
    trial = TRIAL | {"variables": [{"name": "Y", "law": "bernoulli", "mean": 0.5}]}
    analyses = {"plain": {"method": "complete_case", "measures": ["difference", "ratio"]}}
    truths = [{"measure": "difference", "value": 0.25}, {"measure": "ratio", "value": 2}]
    rows = summary(trial=trial, analyses=analyses, truths=truths, grid={})
    found = {(row["measure"], row["metric"]): row["value"] for row in rows}
    for measure, truth in (("difference", 0.25), ("ratio", math.log(2))):
        assert found[measure, "mean_estimate"] - found[measure, "bias"] == pytest.approx(truth)
