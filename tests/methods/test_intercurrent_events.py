"""Strategies for intercurrent events, against counts and regressions made by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from tests.methods.common_cases import SUBJECTS, Case
from tests.methods.normal.analyses import analyse
from tests.methods.normal.trials import event_trial, notes
from tests.support import contrasts, finished, table
from trialgap.analysis.methods_paragraph import methods_paragraph
from trialgap.core.errors import ConfigError

TRIAL = event_trial(size=50)
RESCUED = SUBJECTS.index[SUBJECTS.why == "rescue"]
ADVERSE = TRIAL.events.reason == 0
SUCCESS = replace(TRIAL, outcome=np.where(TRIAL.observed, TRIAL.outcome > 22, np.nan), binary=True)


def rates(view):
    return table(view, "estimates").query("versus == ''").estimate.to_numpy()


@pytest.mark.parametrize(("method", "missing"), [("worst_case", 0), ("best_case", 1)])
def test_failure_after_an_event_overrides_observed_and_missing_outcomes(method, missing):
    view = finished(SUCCESS, method=method, after_event={"adverse event": "failure"})
    values = np.where(ADVERSE, 0, np.nan_to_num(SUCCESS.outcome[:, -1], nan=missing))
    np.testing.assert_allclose(rates(view), values.reshape(-1, 2).mean(axis=0))
    for text in (notes(view), methods_paragraph(view)):
        assert "(adverse event) counted as failures" in text
        assert f"(composite strategy): {ADVERSE.sum()} subjects" in text
        assert "(no effect or moved) were analysed as observed" in text


def test_baseline_after_an_event_is_no_change():
    view = finished(TRIAL, method="ancova", covariates="base", after_event="baseline", bootstrap=2)
    base = TRIAL.column("base").values
    y = np.where(TRIAL.events.reason >= 0, base, TRIAL.outcome[:, -1])
    fit = smf.ols("y ~ arm + base", pd.DataFrame({"y": y, "arm": TRIAL.arm, "base": base})).fit()
    found = contrasts(view).iloc[0]
    assert [found.estimate, found.se] == pytest.approx([fit.params.arm, fit.bse.arm])


def test_a_composite_value_is_analysed_but_informs_no_imputation():
    settings = {"assumptions": "mar", "estimands": "mean", "adjust": "none"}
    composite, discarded = (
        analyse(TRIAL, "jackknife", after_event={"adverse event": strategy}, **settings)
        for strategy in ("baseline", "discard")
    )
    who = [int(name[1:]) for name in discarded.earlier.tables["missing_outcomes"]["subject"]]
    values = TRIAL.outcome[:, -1].copy()
    values[who] = discarded.earlier.cubes["laws"].values[0, 0]
    values[ADVERSE] = TRIAL.column("base").values[ADVERSE]
    np.testing.assert_allclose(rates(composite), values.reshape(-1, 2).mean(axis=0))


@pytest.mark.parametrize("method", ["draws", "exact", "rubin"])
@pytest.mark.parametrize("better", [True, False])
def test_failure_makes_a_non_responder_of_any_score(method, better):
    trial = replace(TRIAL, higher_is_better=better)
    everyone = {"responder": {"threshold": -1000 if better else 1000}}
    view = analyse(trial, method, after_event={"adverse event": "failure"}, estimands=everyone)
    np.testing.assert_allclose(rates(view), 1 - ADVERSE.reshape(-1, 2).mean(axis=0))


def test_no_change_meets_a_threshold_of_no_worsening_from_a_baseline_between_whole_scores():
    trial = replace(TRIAL, outcome=np.nan_to_num(TRIAL.outcome, nan=22).round())
    steady = {"responder": {"threshold": 0, "scale": "change"}}
    view = analyse(trial, "exact", after_event="baseline", estimands=steady)
    responds = (trial.events.reason >= 0) | (trial.outcome[:, -1] >= trial.column("base").values)
    np.testing.assert_allclose(rates(view), responds.reshape(-1, 2).mean(axis=0))


@pytest.mark.parametrize(
    ("trial", "settings", "message"),
    [
        (TRIAL, {"method": "mmrm", "after_event": "failure"}, "for a binary outcome or"),
        (TRIAL, {"method": "conditional_mean", "after_event": "failure"}, "only the `responder`"),
        (SUCCESS, {"method": "worst_case", "after_event": "baseline"}, "use `failure`"),
        (TRIAL, {"method": "koch", "after_event": {"averse event": "discard"}}, "Did you mean"),
        (replace(TRIAL, events=None), {"method": "locf", "after_event": "discard"}, "`events`"),
    ],
)
def test_a_strategy_that_cannot_apply_is_refused(trial, settings, message):
    with pytest.raises(ConfigError, match=message):
        finished(trial, **settings)


def test_outcomes_that_the_file_carried_forward_are_called_that():
    carried = TRIAL.observed & (np.arange(4) == 3) & ADVERSE[:, None]
    view = finished(
        replace(TRIAL, carried_forward=carried), method="ancova", at=[3, 4], bootstrap=2
    )
    assert contrasts(view).assumption.tolist() == ["mcar", "carried_forward"]
    assert f"had already filled in {carried.sum()} outcomes" in methods_paragraph(view)


@pytest.mark.parametrize(
    ("events", "plan", "expected"),
    [
        ({}, {"rescue": "discard"}, f"at all to {len(RESCUED) - 1} subjects (rescue) with"),
        ({}, {"rescue": "baseline"}, "does not apply at all"),
        ({}, {"left": "discard"}, "changes no observed outcome. If outcomes"),
        ({}, {"left": "baseline", "rescue": "keep"}, None),
        ({}, "keep", None),
        ({"visit": "onset"}, "discard", None),
    ],
)
def test_a_strategy_that_undated_events_blunt_is_a_warning(events, plan, expected):
    endpoint = {"events": {"reason": "why", **events}}
    one_left = SUBJECTS.assign(y3=SUBJECTS.y3.mask(SUBJECTS.index == RESCUED[0]))
    view = Case("ancova", "continuous").run(one_left, endpoint, after_event=plan)
    found = [note.text for note in view.earlier.notes if note.warning and "`visit`" in note.text]
    assert len(found) == (expected is not None)
    assert expected is None or expected in found[0]


def test_a_strategy_that_undated_events_leave_nobody_for_is_refused():
    endpoint, plan = {"events": {"reason": "why"}}, {"rescue": "discard"}
    with pytest.raises(ConfigError, match=r"'rescue' was followed to the end.*`events\.visit`"):
        Case("ancova", "continuous").run(endpoint=endpoint, after_event=plan)
    kept = Case("ancova", "continuous").run(endpoint=endpoint, after_event={"rescue": "keep"})
    assert "`visit`" not in notes(kept)


def test_a_failure_that_cannot_reach_those_followed_to_the_end_is_a_warning():
    case, plan = Case("cox", "time_to_event"), {"rescue": "failure"}
    followed = SUBJECTS.index[SUBJECTS.why_lost.isna()][:3]
    rescued = SUBJECTS.assign(
        why_lost=SUBJECTS.why_lost.mask(SUBJECTS.index.isin(followed), "rescue")
    )
    assert "not to 3 subjects (rescue) who lost none" in notes(case.run(rescued, after_event=plan))
    assert "who lost none" not in notes(case.run(after_event=plan))
