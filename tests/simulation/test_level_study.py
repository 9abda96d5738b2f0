"""The level study's bookkeeping, and its committed results against the bar."""

import pandas as pd
import pytest

from studies.level.cells import FOLDER, cells_of, committed, judged
from studies.level.page import PAGE, render, verdict
from tests.simulation.plans import summary
from trialgap.config.plan import load_plan

NO_EXCEPTIONS = pd.DataFrame(columns=["simulation", "warning"])


@pytest.fixture(scope="module")
def planned():
    return load_plan(FOLDER / "config.yaml").simulations


@pytest.mark.parametrize(
    ("trials", "level", "superiority", "expected"),
    [
        (800, 0.025, 0.025, "Holds"),
        (800, 0.041, 0.041, "**Over the bar**"),
        (800, 0.025, 0.002, "**Over the bar**"),  # The other tail has 4.8%.
        (200, 0.025, 0.025, "Too few trials"),
    ],
)
def test_a_cell_holds_only_in_both_tails_and_on_enough_trials(trials, level, superiority, expected):
    cell = {"simulation": ["a"], "trials": trials, "refused": 0, "level": level}
    cells = pd.DataFrame(cell | {"superiority": superiority})
    assert verdict(judged(cells, NO_EXCEPTIONS)) == expected


def test_a_wrong_truth_shows_as_bias_and_as_misses():
    grid = {"case": {"right": {"truth": 0}, "wrong": {"truth": -1}}, "n": [50]}
    changes = {"grid": grid, "parameters": {"effect": 0}, "truths": [{"value": "$truth"}]}
    right, wrong = cells_of("a", pd.DataFrame(summary(**changes, replicates=200))).itertuples()
    # The standard error is 0.4, so the truth is 2.5 of them away and 70% of intervals miss it.
    assert (right.bias, wrong.bias) == pytest.approx((0, 2.5), abs=0.35)
    assert (right.level, wrong.level) == pytest.approx((0.025, 0.35), abs=0.05)
    assert pd.notna(right.superiority)
    assert pd.isna(wrong.superiority)


def test_the_summary_has_every_planned_analysis_at_its_full_size(planned):
    expected = {
        (name, label, analysis, simulation.replicates_at("full"))
        for name, simulation in planned.items()
        for label, scenario in simulation.scenarios().items()
        for analysis in scenario.analyses
    }
    cells = committed().itertuples()
    assert {
        (c.simulation, f"n={c.n}, case={c.case}", c.analysis, c.trials) for c in cells
    } == expected


def test_no_cell_is_over_the_bar_but_the_named_exceptions():
    assert committed().query("(over or too_few) and exception == ''").empty


def test_the_page_is_what_the_committed_summary_gives():
    assert PAGE.read_text(encoding="utf-8") == render()
