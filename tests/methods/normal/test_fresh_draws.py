"""Washout to placebo and retrieved dropouts, against regressions by statsmodels."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from tests.methods.normal.analyses import METHODS, analyse
from tests.methods.normal.trials import dropout_trial, event_trial, warnings
from tests.support import contrasts
from trialgap.analysis.methods_paragraph import methods_paragraph
from trialgap.core.errors import ConfigError, DataError


def last_visit(trial):
    columns = {"y": trial.outcome[:, -1], "arm": trial.arm, "base": trial.column("base").values}
    return pd.DataFrame(columns)


def imputed(view):
    """The mean and SD of each missing outcome, by subject."""
    subjects = [int(name[1:]) for name in view.earlier.tables["missing_outcomes"]["subject"]]
    return pd.DataFrame(view.earlier.cubes["laws"].values[0].T, subjects, ["centre", "sd"])


def assert_follows(laws, frame, donors, takers):
    fit, who = smf.ols("y ~ base", frame[donors]).fit(), frame.index[takers & frame.y.isna()]
    assert len(who) > 3
    np.testing.assert_allclose(laws.centre[who], fit.predict(frame.loc[who]))
    np.testing.assert_allclose(laws.sd[who], np.sqrt(fit.scale))


def test_washout_to_placebo_ignores_the_subjects_own_outcomes():
    trial = dropout_trial()
    frame = last_visit(trial)
    washed, mar = (
        imputed(analyse(trial, "jackknife", assumptions=name, estimands="mean"))
        for name in ("placebo_washout", "mar")
    )
    assert_follows(washed, frame, frame.arm == 0, frame.arm == 1)
    controls = frame.index[(frame.arm == 0) & frame.y.isna()]
    pd.testing.assert_frame_equal(washed.loc[controls], mar.loc[controls])


def test_retrieved_dropouts_lend_their_outcomes_within_each_arm():
    trial = event_trial(size=60)
    frame, had_event = last_visit(trial), trial.events.reason >= 0
    laws = imputed(analyse(trial, "jackknife", assumptions="retrieved_dropout", estimands="mean"))
    for arm in (0, 1):
        alike = had_event & (frame.arm == arm)
        assert_follows(laws, frame, alike, alike)


@pytest.mark.parametrize("assumption", ["placebo_washout", "retrieved_dropout"])
def test_the_methods_agree(assumption):
    trial = event_trial(size=150)
    more = {"rubin": {"imputations": 400}}
    found = {
        method: contrasts(analyse(trial, method, assumptions=assumption, **more.get(method, {})))
        for method in ("jackknife", "draws", "rubin")
    }
    exact = found.pop("jackknife")[:2]
    for rows in found.values():
        assert (abs(rows.estimate[:2] - exact.estimate) < 3 * rows.estimate_mc_se[:2]).all()
    if assumption == "retrieved_dropout":  # the imputation and the analysis are congenial
        assert found["rubin"].se[0] == pytest.approx(exact.se[0], rel=0.08)


def with_retrieved(count):
    trial = event_trial(size=100)
    outcome = trial.outcome.copy()
    retrieved = (trial.events.reason >= 0) & (trial.arm == 1) & trial.observed[:, -1]
    outcome[np.flatnonzero(retrieved)[count:], -1] = np.nan
    return replace(trial, outcome=outcome)


@pytest.mark.parametrize("method", METHODS)
def test_too_few_retrieved_dropouts_are_refused(method):
    with pytest.raises(DataError, match="retrieved dropout in B at visit 4: 2 subjects"):
        analyse(with_retrieved(2), method, assumptions="retrieved_dropout")


def test_few_retrieved_dropouts_get_a_warning_and_none_needs_events():
    view = analyse(with_retrieved(6), "rubin", assumptions="retrieved_dropout")
    assert "in B at visit 4, the imputations rest on only 6" in warnings(view)
    with pytest.raises(ConfigError, match="no intercurrent events"):
        analyse(dropout_trial(), "rubin", assumptions="retrieved_dropout")


def test_the_two_washouts_are_told_apart():
    view = analyse(dropout_trial(), "jackknife", assumptions=["washout", "placebo_washout"])
    assert "Under washout to baseline" in methods_paragraph(view)
    assert "Under washout to placebo" in methods_paragraph(view)
