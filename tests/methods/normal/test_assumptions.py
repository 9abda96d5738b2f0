"""Conditional means against a subject-by-subject calculation, and the rules about events."""

from dataclasses import replace

import numpy as np
import pytest

from tests.methods.normal.trials import (
    ALL_ASSUMPTIONS,
    dropout_trial,
    event_trial,
    notes,
    warnings,
)
from tests.support import contrasts, finished, table
from trialgap.core.errors import ConfigError
from trialgap.core.trial import Events

REASONS = {"adverse event": "jump_to_reference", "no effect": "copy_increments", "moved": "mar"}


def analyse(trial, **settings):
    return finished(trial, method="conditional_mean", covariates="base", **settings)


def laws(view, visit, assumption=0):
    """The imputed means and standard deviations, and the subjects' indices."""
    cells = table(view, "missing_outcomes").query(f"visit == '{visit}'")
    subjects = np.array([int(name[1:]) for name in cells.subject])
    return *view.earlier.cubes["laws"].values[assumption][:, cells.index], subjects


def test_with_nothing_missing_every_assumption_gives_the_same():
    found = contrasts(analyse(dropout_trial(dropout=-50), assumptions=ALL_ASSUMPTIONS))
    assert np.ptp(found[["estimate", "se"]].to_numpy(), axis=0) == pytest.approx([0, 0])


def test_mar_reproduces_the_mmrm():
    trial = dropout_trial(arms=3)
    expected = table(finished(trial, method="mmrm", covariates="base"), "estimates").estimate
    np.testing.assert_allclose(table(analyse(trial), "estimates").estimate, expected, atol=1e-6)


@pytest.mark.parametrize("by_arm", ["none", "all"])
@pytest.mark.parametrize("as_change", [False, True])
def test_return_to_baseline_uses_the_baseline_given_other_covariates(by_arm, as_change):
    trial = dropout_trial()
    base, site = trial.columns["base"].values, trial.columns["site"].values
    if as_change:
        trial = replace(trial, outcome=trial.outcome - base[:, None], scale="change")
    view = finished(
        trial,
        method="conditional_mean",
        covariates=["base", "site"],
        assumptions="return_to_baseline",
        model={"by_arm": by_arm},
    )
    means, sds, who = laws(view, 3)
    design = np.column_stack([np.ones_like(site), trial.arm, site, site * trial.arm])
    design = design if by_arm == "all" else design[:, :3]
    fitted = design @ np.linalg.lstsq(design, base)[0]
    squares = (base - fitted) ** 2
    variance = np.bincount(trial.arm, squares) / 38 if by_arm == "all" else [squares.sum() / 77] * 2
    np.testing.assert_allclose(means, (fitted - as_change * base)[who], atol=1e-8)
    np.testing.assert_allclose(sds, np.sqrt(variance)[trial.arm[who]])


def test_washout_is_mar_in_the_reference_arm_and_return_to_baseline_elsewhere():
    trial = dropout_trial(arms=3)
    view = analyse(trial, assumptions=["mar", "return_to_baseline", "washout"], reference="B")
    (mar, _, who), (returned, _, _), (washout, _, _) = (laws(view, 3, k) for k in range(3))
    np.testing.assert_allclose(washout, np.where(trial.arm[who] == 1, mar, returned))


def test_the_reference_arm_is_imputed_as_under_mar():
    trial = dropout_trial(arms=3)
    view = analyse(
        trial, assumptions=ALL_ASSUMPTIONS[:4], reference="C", model={"by_arm": "covariance"}
    )
    mar, _, who = laws(view, 3)
    for position in (1, 2, 3):
        same = np.isclose(laws(view, 3, position)[0], mar)
        np.testing.assert_array_equal(same, trial.arm[who] == 2)


def test_a_gap_before_the_last_outcome_is_mar():
    trial = dropout_trial(dropout=-50)
    trial.outcome[:10, 1] = np.nan
    view = analyse(trial, assumptions=ALL_ASSUMPTIONS, at=2)
    assert np.ptp(contrasts(view).estimate) == pytest.approx(0)


def test_a_subject_with_no_outcome_carries_the_baseline_forward():
    trial = dropout_trial()
    trial.outcome[:2] = np.nan
    view = analyse(trial, assumptions="last_mean_carried_forward")
    means, _, who = laws(view, 3)
    np.testing.assert_allclose(means[who < 2], trial.columns["base"].values[:2])
    assert "2 subjects with no visit before" in notes(view)
    assert view.earlier.estimates["last_mean_carried_forward", "mean", "3"].subjects.sum() == 80
    with pytest.raises(ConfigError, match=r"Last mean carried forward.*`baseline`"):
        analyse(replace(trial, baseline_name=None), assumptions="last_mean_carried_forward")


def test_events_at_dropout_change_nothing():
    trial = dropout_trial()
    first = trial.observed.sum(axis=1)
    with_events = replace(trial, events=Events(first, np.where(first < 3, 0, -1), ("left",)))
    plain = contrasts(analyse(trial, assumptions=ALL_ASSUMPTIONS))
    by_reason = [{"name": name, "reasons": {"left": name}} for name in ALL_ASSUMPTIONS]
    assert contrasts(analyse(with_events, assumptions=by_reason)).equals(plain)


def test_outcomes_after_an_event_condition_the_imputation_but_not_the_fit():
    trial = event_trial()
    subject = np.flatnonzero(
        (trial.events.first_affected <= 2)
        & (trial.events.reason == 0)
        & trial.observed[:, 2]
        & ~trial.observed[:, 3]
    )[0]
    moved = replace(trial, outcome=trial.outcome.copy())
    moved.outcome[subject, 2] += 10
    before, after = (analyse(one, assumptions={"reasons": REASONS}) for one in (trial, moved))
    (old, _, who), (new, _, _) = laws(before, 4), laws(after, 4)
    np.testing.assert_array_equal(~np.isclose(old, new), who == subject)
    np.testing.assert_allclose(*(v.earlier.cubes["coefficients"].values for v in (before, after)))
    assert "left out of the fit" in notes(before)


@pytest.mark.parametrize(
    ("choice", "reasons"), [("discard", [0, 1, 2]), ({"no effect": "discard"}, [1])]
)
def test_discarding_equals_deleting(choice, reasons):
    trial = event_trial()
    after = np.arange(4) >= trial.events.first_affected[:, None]
    gone = after & np.isin(trial.events.reason, reasons)[:, None]
    deleted = replace(trial, outcome=np.where(gone, np.nan, trial.outcome))
    assumptions = ["mar", {"reasons": REASONS}]
    view = analyse(trial, assumptions=assumptions, after_event=choice)
    assert contrasts(view).equals(contrasts(analyse(deleted, assumptions=assumptions)))
    assert f"{(gone & trial.observed).sum()} outcomes observed after" in notes(view)


def test_a_reason_without_an_assumption_is_refused():
    misspelt = {"adverse event": "mar", "no efect": "mar", "moved": "mar"}
    with pytest.raises(
        ConfigError, match=r"reason 'no effect'.*No event has the reason 'no efect'"
    ):
        analyse(event_trial(), assumptions={"reasons": misspelt})


def test_an_assumption_for_an_absent_reason_gets_a_warning():
    view = analyse(event_trial(), assumptions={"reasons": {**REASONS, "death": "washout"}})
    assert "No event has the reason 'death'" in warnings(view)


@pytest.mark.parametrize(
    "settings",
    [
        {"assumptions": {"reasons": REASONS}},
        {"after_event": "discard"},
        {"delta": [{"reason": "moved", "shift": 1}]},
    ],
)
def test_keys_about_events_need_events(settings):
    with pytest.raises(ConfigError, match="no intercurrent events"):
        analyse(dropout_trial(), **settings)


def test_a_declared_visit_without_data_changes_nothing():
    trial = dropout_trial()
    padded = replace(
        trial, outcome=np.insert(trial.outcome, 1, np.nan, axis=1), visits=("1", "1.5", "2", "3")
    )
    found, expected = (contrasts(analyse(t, assumptions=ALL_ASSUMPTIONS)) for t in (padded, trial))
    np.testing.assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], atol=1e-6)
