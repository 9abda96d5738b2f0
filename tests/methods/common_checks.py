"""Choosing among the common cases, and comparing their results."""

import numpy as np
import pandas as pd
import pytest

from tests.methods.common_cases import CASES
from tests.support import table

LABELS = ["assumption", "estimand", "visit", "arm", "versus", "measure"]
FIGURES = ["estimate", "se", "df", "lower", "upper"]
RATE = {"responder": {"threshold": 21}}


def cases(*kinds, given=lambda case: True):
    chosen = [one for one in CASES if (not kinds or one.kind in kinds) and given(one)]
    return pytest.mark.parametrize("case", chosen, ids=str)


def estimates(view, **names):
    """With any arms called by other `names`."""
    rows = table(view, "estimates").replace({"arm": names, "versus": names})
    return rows.set_index(LABELS).sort_index()


def compared(rows):
    return rows[rows.index.get_level_values("versus") != ""]


def notes(view):
    return " ".join(note.text for note in view.earlier.notes)


def assert_same(found, expected, columns=FIGURES):
    pd.testing.assert_frame_equal(found[columns], expected[columns], rtol=2e-5, atol=1e-7)


def assert_same_but_for_chance(found, expected):
    """Exactly, where the method reports no Monte Carlo error."""
    for column in ("estimate", "se"):
        error = np.hypot(found[f"{column}_mc_se"], expected[f"{column}_mc_se"]).fillna(0)
        gaps = (found[column] - expected[column]).abs()
        assert (gaps <= 5 * error + 2e-5 * expected[column].abs()).all(), gaps


def imputes_scores(case):
    return case.kind == "continuous" and "assumptions" in case.fields


def broad(case, threshold=21, others=({"quantile": 0.5},)):
    """Several assumptions and estimands, where the method has them."""
    if not imputes_scores(case):
        return {}
    return {
        "assumptions": ["copy_increments", "return_to_baseline", "placebo_washout"],
        "estimands": ["mean", {"responder": {"threshold": threshold}}, *others],
    }


def adjusted(case):
    """What makes the method use its covariates."""
    return {"adjust": "logistic" if case.kind == "binary" else "ancova"} if fits(case) else {}


def fits(case):
    return "adjust" in case.fields and case.kind in ("continuous", "binary")


def same_results(view, other):
    """But for rounding. A table that only the first has is a result too."""
    try:
        for name in ("estimates", "tests"):
            pd.testing.assert_frame_equal(table(view, name), table(other, name), rtol=1e-9)
    except AssertionError:
        return False
    return view.earlier.tables.keys() <= other.earlier.tables.keys()
