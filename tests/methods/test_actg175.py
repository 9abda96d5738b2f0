"""studies/actg175 against Tables 6 and 7 of Tan et al."""

from pathlib import Path

import pytest

from trialgap.analysis.whole_analysis import run_analysis
from trialgap.config.plan import load_plan
from trialgap.core.outputs import rows_of
from trialgap.ingest import load_trial
from trialgap.methods.context import Context

CONFIG = Path(__file__).resolve().parents[2] / "studies" / "actg175" / "config.yaml"

# Each estimate with the paper's bootstrap SE. The paper's week-96 estimates are all 1.03 to 1.05
# higher than the public data give; these come from an independent calculation on those data.
EXPECTED = {
    "unadjusted": (46.8105, 7.055),
    "change_score": (50.4093, 5.693),
    "forward_1": (49.8955, 5.439),
    "ancova": (49.6937, 5.451),
    "koch": (49.7584, 5.458),
    "elw_identity": (50.0063, 5.288),
    "elw_linear": (49.8244, 5.200),
    "elw_identity_96": (63.594, 9.082),
    "elw_linear_96": (62.991, 9.065),
    "qin_zhang_identity_96": (60.173, 10.316),
    "qin_zhang_linear_96": (59.929, 10.159),
}


@pytest.fixture(scope="module")
def effect(shared_data):
    plan, path = load_plan(CONFIG), shared_data("actg175.csv")
    trials = {
        name: load_trial(settings.model_copy(update={"path": path.name}), path.parent)
        for name, settings in plan.trials.items()
    }

    def run(name):
        context = Context(name, plan.seed, trials[plan.trial_of(name)], plan.analyses[name])
        row = rows_of(run_analysis(context).tables["estimates"])[-1]
        assert (row["arm"], row["versus"]) == ("1", "0")
        return row["estimate"], row["se"]

    return run


@pytest.mark.parametrize("name", EXPECTED)
def test_estimates_and_standard_errors(effect, name):
    estimate, se = effect(name)
    assert estimate == pytest.approx(EXPECTED[name][0], abs=2e-3)
    assert se == pytest.approx(EXPECTED[name][1], rel=0.1)


def test_forward_2_is_near_the_paper(effect):
    """The paper does not list the terms it offered, so the estimate is only approached."""
    estimate, se = effect("forward_2")
    assert estimate == pytest.approx(51.589, abs=0.5)
    assert se == pytest.approx(5.700, rel=0.1)
