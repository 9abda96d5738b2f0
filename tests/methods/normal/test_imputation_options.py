"""References per arm, deltas per visit and averages, against rbmi 1.6 and SAS's five macros."""

import numpy as np
import pandas as pd
import pytest

import trialgap
from tests.methods.normal.analyses import METHODS, analyse
from tests.methods.normal.trials import dropout_trial
from tests.support import contrasts, finished
from trialgap.core.errors import ConfigError

TRIAL = {"subject": "PATIENT", "arm": "THERAPY", "control": "PLACEBO", "visit": "VISIT"}
TRIAL |= {"outcome": "CHANGE", "baseline": "BASVAL", "recorded_as": "change", "better": "lower"}
JUMP = {"method": "conditional_mean", "covariates": "BASVAL", "assumptions": "jump_to_reference"}
MACROS = {"method": "multiple_imputation", "covariates": ["BASVAL", "GENDER"], "imputations": 1500}
MACROS["model"] = {"terms": ["THERAPY*VISIT", "BASVAL*VISIT", "GENDER"]}
# PHUSE's CAMIS, from 5,000 imputations: estimate and SE; then a delta, and the estimate with it.
SAS = {
    "mar": (-2.825, 1.123, 3, -2.096),
    "jump_to_reference": (-2.144, 1.136, -1, -2.387),
    "copy_reference": (-2.400, 1.115, 1, -2.157),
    "copy_increments": (-2.481, 1.115, 2, -1.995),
}


@pytest.fixture(scope="module")
def data(shared_data):
    return pd.read_csv(shared_data("antidepressant.csv"))


def differences(data, **analysis):
    return trialgap.analyse(data, TRIAL, {"a": analysis}).estimates.dropna(subset="versus")


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"delta": [{"arm": "DRUG", "shift": 1, "per_visit": True}]}, [-1.681588, 0.882051]),
        ({"reference": {"DRUG": "PLACEBO", "PLACEBO": "DRUG"}}, [-1.390451, 0.577605]),
    ],
)
def test_options_match_rbmi(data, settings, expected):
    found = differences(data, **JUMP, **settings)[["estimate", "se"]]
    np.testing.assert_allclose(found, [expected], atol=1e-3)


@pytest.mark.parametrize(
    ("assumption", "reference", "expected"),
    [
        ("jump_to_reference", "PLACEBO", [[-1.934319, 0.994660], [-2.309106, 1.174423]]),
        ("jump_to_reference", "A", [[-1.930937, 0.992970], [-2.881743, 1.256821]]),
        ("copy_increments", "A", [[-2.107176, 1.162068], [-3.110051, 1.393351]]),
    ],
)
def test_a_reference_for_each_of_three_arms_matches_rbmi(data, assumption, reference, expected):
    arms = data.THERAPY.where(data.THERAPY == "PLACEBO", np.where(data.PATIENT % 2, "A", "B"))
    settings = JUMP | {"assumptions": assumption, "reference": {"A": "PLACEBO", "B": reference}}
    found = differences(data.assign(THERAPY=arms), **settings)
    np.testing.assert_allclose(found[["estimate", "se"]], expected, atol=1e-3)


@pytest.mark.parametrize("assumption", SAS)
def test_multiple_imputation_matches_the_five_macros(data, assumption):
    estimate, se, delta, shifted = SAS[assumption]
    combined = 3 * np.sqrt(1 + MACROS["imputations"] / 5000)
    plain = differences(data, **MACROS, assumptions=assumption).iloc[0]
    assert plain.estimate == pytest.approx(estimate, abs=combined * plain.estimate_mc_se)
    assert plain.se == pytest.approx(se, abs=combined * plain.se_mc_se)
    moved = differences(data, **MACROS, assumptions=assumption, delta={"DRUG": delta}).iloc[0]
    assert moved.estimate - plain.estimate == pytest.approx(shifted - estimate, abs=1e-3)


def test_the_average_over_visits_under_mar_is_the_mmrms(data):
    """R's mmrm 0.3.18 gives -1.584474 with an SE of 0.795654."""
    found = differences(data, **JUMP | {"assumptions": "mar"}, at="average").iloc[0]
    assert found.estimate == pytest.approx(-1.584474, abs=1e-3)
    drawn = differences(data, **MACROS | {"covariates": "BASVAL", "model": {}}, at="average")
    assert drawn.se.iloc[0] == pytest.approx(0.795654, rel=0.01)


@pytest.mark.parametrize("assumption", ["jump_to_reference", "return_to_baseline"])
def test_an_average_is_that_of_its_visits(assumption):
    settings = {"estimands": "mean", "assumptions": assumption, "delta": {"B": 2}}
    at = ["all", "average", {"average": [2, 3]}]
    found = contrasts(analyse(dropout_trial(), "jackknife", at=at, **settings))
    assert found.visit.tolist() == ["1", "2", "3", "average", "average of 2, 3"]
    visits = found.estimate[:3]
    assert found.estimate[3:].tolist() == pytest.approx([visits.mean(), visits[1:].mean()])


@pytest.mark.parametrize("method", METHODS)
def test_the_tipping_point_of_an_average_is_the_delta_that_reaches_alpha(method):
    trial, settings = dropout_trial(effect=2), {"estimands": "mean", "at": "average"}
    tipping = {"vary": {"B": [-60, 0]}}
    view = analyse(trial, method, tipping_point=tipping, **settings)
    delta = view.earlier.tables["tipping_points"]["tipping_point"][0]
    tests = analyse(trial, method, delta={"B": delta}, **settings).earlier.tables["tests"]
    assert tests["p_value"][0] == pytest.approx(0.025, abs=1e-6)


def test_a_method_of_one_visit_has_no_average():
    with pytest.raises(ConfigError, match="Use `mmrm`"):
        finished(dropout_trial(), method="ancova", at="average")
