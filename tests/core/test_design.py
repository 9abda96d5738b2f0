import numpy as np
import pandas as pd
import patsy
import pytest

from tests.support import make_trial
from trialgap.core.design import aliased_columns, subject_design, without_aliased
from trialgap.core.errors import ConfigError, DataError
from trialgap.core.terms import parse_terms


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "x": rng.normal(size=90),
            "z": rng.normal(size=90),
            "g": rng.choice(list("pqr"), 90),
            "h": rng.choice(list("uv"), 90),
        }
    )


def design_of(frame, terms):
    trial = make_trial(np.zeros(len(frame)), np.arange(len(frame)) % 2, frame.to_dict("series"))
    return subject_design(trial, parse_terms(terms))


@pytest.mark.parametrize("formula", ["x", "g*h", "g:h", "x:g", "x*z + g", "x*g*h", "g + x:z:h"])
def test_design_spans_what_patsy_spans(frame, formula):
    ours = design_of(frame, formula.split(" + ")).matrix
    theirs = np.asarray(patsy.dmatrix(formula, frame))
    assert ours.shape == theirs.shape
    assert np.linalg.matrix_rank(np.hstack([ours, theirs])) == np.linalg.matrix_rank(ours)


def test_terms_are_never_evaluated(frame):
    with pytest.raises(ConfigError, match=r"no covariate column 'np.log\(x\)'"):
        design_of(frame, ["np.log(x)"])


def test_the_later_of_collinear_terms_is_the_aliased_one(frame):
    design = design_of(frame.assign(total=frame.x + 2 * frame.z + 5), ["x", "g", "z", "total"])
    assert np.compress(aliased_columns(design.matrix), design.names).tolist() == ["total"]


def test_covariate_far_from_zero_is_not_taken_for_the_intercept(frame):
    shifted = design_of(frame.assign(x=frame.x + 1e10, one=3.0), ["x", "one"])
    assert aliased_columns(shifted.matrix).tolist() == [False, False, True]


def test_missing_covariate_names_the_subject(frame):
    frame.loc[4, "x"] = np.nan
    with pytest.raises(DataError, match="column 'x' has no value for subjects 'S4'"):
        design_of(frame, ["x"])


@pytest.mark.parametrize("unfitted", "pqr")
def test_a_level_that_was_not_fitted_is_predicted_as_the_average(frame, unfitted):
    fitted = (frame.g != unfitted).to_numpy()
    design, [note] = without_aliased(design_of(frame, ["x", "g"]), fitted, "At visit 3")
    effects = frame.g.map({"p": 1.0, "q": 5.0, "r": 20.0})
    coefficients = np.linalg.lstsq(design.matrix[fitted], (2 * frame.x + effects)[fitted])[0]
    expected = 2 * frame.x + effects.where(fitted, effects[fitted].mean())
    np.testing.assert_allclose(design.matrix @ coefficients, expected)
    assert f"{np.sum(~fitted)} other subjects" in note.text
