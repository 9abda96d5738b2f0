"""Simulated trials resemble the real one, and their truths match closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm

from tests.simulation.calibration.trials import hypotheses, longitudinal, with_events
from tests.support import contrasts, finished, make_trial
from trialgap.analysis.whole_analysis import run_analysis
from trialgap.config.base import Stage
from trialgap.core.trial import Column
from trialgap.methods.context import Context
from trialgap.simulation.calibration.law import FITTED, Change
from trialgap.simulation.calibration.premises import premises_of
from trialgap.simulation.calibration.subjects import Donors

IMPUTED = {"method": "distributional", "covariates": ["x"], "imputations": "exact", "bootstrap": 2}
BINARY = {"method": "multiple_imputation", "covariates": ["x"], "imputations": 5}


def law_of(trial, **settings):
    return next(premises_of(finished(trial, **settings))).law


def drawn(law, count, change=FITTED):
    rng = np.random.default_rng(0)
    return [law.draw(change, rng) for _ in range(count)]


def rates(trial, events):
    return np.array([events[trial.arm == arm].mean(axis=0) for arm in range(len(trial.arms))])


@pytest.mark.parametrize("change", [FITTED, Change(1, 0, -3.0)])
def test_missed_visits_and_events_keep_their_rates_under_any_hypothesis(change):
    real = with_events(longitudinal(400, gaps=0.1))

    def summary(trial):
        gap = ~trial.observed[:, 1] & trial.observed[:, 2]
        reasons = trial.events.reason[:, None] == [0, 1]
        return rates(trial, np.column_stack([~trial.observed, gap, reasons]))

    simulated = drawn(law_of(real, method="mmrm", covariates=["x"]), 60, change)
    assert np.mean([summary(one) for one in simulated], axis=0) == pytest.approx(
        summary(real), abs=0.025
    )


def test_dropout_is_monotone_and_depends_on_the_last_outcome_as_in_the_trial():
    def slope(trial):
        seen = trial.observed[:, 1]
        design = sm.add_constant(trial.outcome[seen, 1])
        return sm.Logit(~trial.observed[seen, 2], design).fit(disp=False).params[1]

    real = longitudinal(1500)
    simulated = drawn(law_of(real, method="mmrm"), 10)
    assert np.mean([slope(one) for one in simulated]) == pytest.approx(0.6, abs=0.1)
    assert not any((one.observed[:, 1:] > one.observed[:, :-1]).any() for one in simulated)


def test_covariates_are_independent_of_arm_though_the_trial_was_unbalanced():
    real = longitudinal()
    x = replace(real.columns["x"], values=real.columns["x"].values + real.arm)
    law = law_of(replace(real, columns={"x": x}), method="ancova", covariates=["x"], bootstrap=2)
    gaps = [np.diff(rates(one, one.column("x").values)) for one in drawn(law, 200)]
    assert abs(np.mean(gaps)) < 4 * np.std(gaps) / np.sqrt(200)


def test_strata_are_dealt_evenly_and_absent_levels_are_dropped():
    site, rare = np.repeat(["a", "b", "c"], [8, 12, 20]), np.array(["rare"] + ["usual"] * 39)
    real = make_trial(np.arange(40), np.repeat([0, 1], [10, 30]), {"site": site, "rare": rare})
    donors, rng, levels = Donors(real, ["site"]), np.random.default_rng(0), set()
    for _ in range(20):
        trial = donors.trial_of(donors.draw(rng), real.outcome)
        assert np.bincount(trial.column("site").values[:10].astype(int)).tolist() == [2, 3, 5]
        levels.add(trial.column("rare").levels)
    assert levels == {("rare", "usual"), ("usual",)}


@pytest.mark.parametrize("binary", [False, True])
def test_instruments_recover_gamma_in_simulated_trials_under_any_hypothesis(binary):
    rng, arm = np.random.default_rng(4), np.repeat([0, 1], 40_000)
    x, z, noise = rng.standard_normal((3, len(arm)))
    outcome = 1.5 * z + 0.5 * x + noise
    outcome = outcome > 0 if binary else outcome
    seen = rng.logistic(size=len(arm)) < 1 + 0.5 * x + (arm - 0.5) * outcome
    real = make_trial(np.where(seen, outcome, np.nan), arm, {"x": x, "z": z}, binary=binary)
    settings = {"method": "nonignorable", "covariates": "x", "instruments": "z", "bootstrap": 2}
    (simulated,) = drawn(law_of(real, **settings), 1, Change(1, 0, 1.0))
    slopes = finished(simulated, **settings).earlier.cubes["coefficients"].values[0, :, 1:]
    assert slopes == pytest.approx(np.array([[0.5, -0.5], [0.5, 0.5]]), abs=0.2)


def test_truths_of_each_assumption_match_closed_forms():
    """With one visit, and dropout at a rate p, the arm's mean is a mixture of two known means."""
    rng, arm = np.random.default_rng(1), np.repeat([0, 1], 50)
    x = np.tile(rng.normal(4, 1, 50), 2)
    outcome = 2.0 * arm + rng.standard_normal(100)
    outcome[:10] = outcome[50:70] = np.nan
    trial = make_trial(outcome, arm, {"x": x}, baseline_name="x")
    control, active = np.nanmean(outcome[:50]), np.nanmean(outcome[50:])
    expected = {
        "mar": active - control,
        "jump_to_reference": 0.6 * (active - control),
        "return_to_baseline": 0.6 * active - 0.8 * control + 0.2 * x.mean(),
        "washout": 0.6 * active + 0.4 * x.mean() - control,
    }
    settings = IMPUTED | {"covariates": [], "assumptions": list(expected), "delta": {"B": -0.5}}
    found = hypotheses(trial, **settings).query("test == ''")
    assert found.truth_mc_se.max() < 0.01
    for row in found.itertuples():
        assert row.truth == pytest.approx(
            expected[row.assumption] - 0.4 * 0.5, abs=4 * row.truth_mc_se
        )


BY_REASON = {"reasons": {"withdrew": "copy_increments", "rescued": "jump_to_reference"}}
ESTIMANDS = ["mean", {"responder": {"threshold": 0.5, "scale": "change"}}, {"quantile": 0.3}]


@pytest.mark.parametrize(
    ("trial", "settings"),
    [
        ("events", IMPUTED | {"assumptions": [BY_REASON], "model": {"by_arm": "all"}}),
        ("events", IMPUTED | {"assumptions": "copy_reference", "after_event": "discard"}),
        ("events", IMPUTED | {"assumptions": "return_to_baseline", "estimands": ESTIMANDS}),
        (
            "events",
            IMPUTED
            | {
                "model": {"terms": ["arm*visit", "x", "after_event"]},
                "delta": {"shift": -1, "arm": "B", "reason": "withdrew"},
            },
        ),
        ("continuous", IMPUTED | {"assumptions": "last_mean_carried_forward"}),
        (
            "binary",
            {"method": "two_stage", "models": 5, "multiplier": {"B": 0.5}, "tipping_point": False},
        ),
        ("binary", {"method": "multiple_imputation", "imputations": 5, "delta": {"A": 2}}),
        ("binary", {"method": "worst_case"}),
        ("binary", BINARY | {"assumptions": "jump_to_reference"}),
        ("binary events", BINARY | {"assumptions": "jump_to_reference", "reference": "B"}),
        (
            "binary events",
            BINARY | {"assumptions": "copy_reference", "after_event": {"rescued": "failure"}},
        ),
        *(
            (kind, {"method": "nonignorable", "gamma": {"A": 0.0, "B": 1.0}, "bootstrap": 2})
            for kind in ("continuous", "binary")
        ),
        ("continuous", {"method": "tsiatis", "covariates": ["x", "z"], "bootstrap": 2}),
    ],
)
def test_large_trials_estimate_the_truth(trial, settings):
    """The methods are consistent, and none of their estimation goes into the truths."""
    real = longitudinal(2000, gaps=0.05, binary="binary" in trial)
    real = with_events(real) if "events" in trial else real
    law, change = law_of(real, **settings), Change(1, 1, 0.5)
    found = [contrasts(finished(one, **settings)) for one in drawn(law, 8, change)]
    for position, estimand in enumerate(found[0].estimand):
        estimates = [one.estimate[position] for one in found]
        truth = np.diff(law.truths(change, estimand, 2).mean(axis=0)).item()
        spread = 0.05 if estimand in ("mean", "quantile_0.3") else 0.016
        assert np.mean(estimates) == pytest.approx(truth, abs=4 * spread / np.sqrt(8))


def on_scale(trial, scale):
    """Scores of about 10; `whole` rounds them."""
    base, scores = 10 + trial.columns["x"].values.round(), 10 + trial.outcome
    outcome = {
        "value": scores,
        "whole": scores.round(),
        "log": np.log(scores),
        "percent_change": 100 * (scores / base[:, None] - 1),
    }[scale]
    columns = {**trial.columns, "x": Column(np.log(base) if scale == "log" else base)}
    return replace(trial, outcome=outcome, columns=columns, scale=scale.replace("whole", "value"))


RISE = {"responder": {"threshold": 0.05, "scale": "relative_change"}}
STAYS = {"after_event": {"rescued": "baseline"}}


@pytest.mark.parametrize(
    ("scale", "settings"),
    [
        ("value", {"method": "locf", "covariates": "x"} | STAYS),
        ("value", {"method": "bocf", "covariates": "x"}),
        ("value", {"method": "mmrm", "covariates": "x", "at": "average"} | STAYS),
        ("value", IMPUTED | STAYS | {"assumptions": "jump_to_reference"}),
        ("value", IMPUTED | {"after_event": {"rescued": "failure"}, "estimands": RISE}),
        ("value", IMPUTED | {"assumptions": "placebo_washout", "reference": {"C": "B"}}),
        ("value", IMPUTED | {"assumptions": "retrieved_dropout", "estimands": ["mean", RISE]}),
        (
            "value",
            IMPUTED | {"assumptions": "copy_increments", "reference": {"C": "B"}, "at": "average"},
        ),
        ("percent_change", IMPUTED | {"assumptions": "washout", "estimands": ["mean", RISE]}),
        ("log", IMPUTED | {"assumptions": "washout", "estimands": ["mean", RISE]}),
        ("whole", IMPUTED | {"estimands": {"responder": {"threshold": 11}}}),
    ],
)
def test_each_arms_estimate_is_centred_on_its_truth(scale, settings):
    view = finished(on_scale(with_events(longitudinal(300, arms=3)), scale), **settings)
    premise, count = next(premises_of(view)), 20
    change = Change(1, 1, {"log": 0.1, "percent_change": 10}.get(scale, 1.0))
    found = [
        run_analysis(
            Context("trial", 1, one, premise.settings, results_only=True), Stage.ESTIMATE
        ).estimates
        for one in drawn(premise.law, count, change)
    ]
    for target in found[0]:
        visits = view.occasion(target.visit).visits
        truth = np.mean([premise.law.truths(change, target.estimand, v) for v in visits], (0, 1))
        estimates = np.array([one[target].estimate for one in found])
        errors = (estimates.mean(axis=0) - truth) / estimates.std(axis=0, ddof=1) * np.sqrt(count)
        assert np.abs(errors).max() < 4, target


@pytest.mark.parametrize("better", [1, -1])
def test_each_null_lies_on_its_boundary_in_the_right_direction(better):
    roles = {"type": "three_arm", "experimental": "C", "reference": "B", "placebo": "A"}
    tests = [
        {"type": "equivalence", "arm": "B", "margin": 0.4},
        roles | {"retention": 0.8},
        roles | {"margin": 0.2},
    ]
    trial = longitudinal(arms=3, higher_is_better=better > 0)
    found = hypotheses(trial, method="mmrm", tests=tests)
    reference = found.truth[0]
    assert found.query("hypothesis != 'fitted'").truth.tolist() == pytest.approx(
        [-0.4 * better, 0.4 * better, 0, -0.2 * reference, 0.2 * better, -0.2 * better], abs=1e-5
    )


def test_each_estimand_gets_its_own_null():
    trial = longitudinal(higher_is_better=False)
    names = ("mean", "responder", "quantile_0.3")
    tests = [{"type": "non_inferiority", "margin": 0.1, "estimand": name} for name in names]
    settings = IMPUTED | {"assumptions": "washout", "estimands": ESTIMANDS, "tests": tests}
    nulls = hypotheses(trial, **settings).query("hypothesis == 'boundary'")
    assert nulls.truth.tolist() == pytest.approx([0.1, -0.1, 0.1], abs=1e-4)
    assert nulls.scenario.is_unique


def test_estimands_share_the_null_of_identical_arms():
    settings = IMPUTED | {"assumptions": "jump_to_reference", "estimands": ESTIMANDS}
    nulls = hypotheses(longitudinal(), **settings).query("hypothesis == 'boundary'")
    assert nulls.scenario.nunique() == 1
    assert nulls["shift"].tolist() == [0, 0, 0]
