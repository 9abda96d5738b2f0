"""Exports, analysed by statsmodels and by Rubin's rules written out here."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from tests.support import contrasts, finished, make_trial
from trialgap.analysis.completed_table import completed_table
from trialgap.config.trial_settings import TrialSettings
from trialgap.core.errors import ConfigError
from trialgap.core.outputs import Output
from trialgap.core.trial import Events
from trialgap.ingest import trial_from_frame

COLUMNS = ["imputation", "assumption", "subject", "arm", "visit", "value", "imputed"]
CORRELATION = 0.8 ** np.abs(np.subtract.outer(range(4), range(4)))


def scores(subjects=90, **fields):
    """Four visits, with dropout and with gaps."""
    rng = np.random.default_rng(3)
    arm, base = np.arange(subjects) % 2, rng.normal(10, 2, subjects)
    noise = 2 * rng.multivariate_normal(np.zeros(4), CORRELATION, subjects)
    outcome = base[:, None] + arm[:, None] * np.arange(4) + noise
    outcome[np.arange(4) >= rng.choice([1, 2, 3, 4, 4, 4, 4], subjects)[:, None]] = np.nan
    outcome[5::9, 1] = np.nan
    columns = {"base": base, "site": rng.choice(["x", "y", "z"], subjects)}
    return make_trial(outcome, arm, columns, baseline_name="base", **fields)


def exported(trial, at_option=None, **settings):
    view = finished(trial, **settings)
    table, notes = completed_table(replace(view, earlier=Output()), ["site"], at_option)
    return view, table, " ".join(note.text for note in notes)


def rubin(fits):
    estimates, errors = np.transpose(fits)
    between = estimates.var(ddof=1) * (1 + 1 / len(estimates))
    return estimates.mean(), np.sqrt((errors**2).mean() + between)


def fits_of(table, fit, term="arm[T.B]"):
    found = [fit(data) for _, data in table.groupby("imputation")]
    return [(one.params[term], one.bse[term]) for one in found]


def ancova(data):
    return smf.ols("value ~ arm + base + site", data).fit()


def wide(table):
    """(imputations, subjects, visits)"""
    return table.value.to_numpy().reshape(table.imputation.max(), table.subject.nunique(), -1)


MODEL = {"covariates": ["base", "site"]}
IMPUTED = {"method": "multiple_imputation", "imputations": 6, **MODEL}


def test_rubins_rules_on_an_export_give_our_result_under_every_assumption():
    assumptions = ["mar", "jump_to_reference", "copy_increments", "return_to_baseline"]
    assumptions += ["last_mean_carried_forward", "placebo_washout"]
    delta = [{"shift": -0.7, "arm": "B", "per_visit": True}]
    view, table, _ = exported(scores(), **IMPUTED, assumptions=assumptions, delta=delta)
    assert list(table) == [*COLUMNS, "base", "site"]
    assert table.value.notna().all()
    for row in contrasts(view).itertuples():
        own = table[table.assumption == row.assumption]
        found = rubin(fits_of(own[own.visit == "4"], ancova))
        assert found == pytest.approx((row.estimate, row.se), rel=1e-9)
        seen = view.trial.observed
        assert (wide(own)[:, seen] == view.trial.outcome[seen]).all()
        assert (own.imputed.to_numpy().reshape(6, *seen.shape) == ~seen).all()


@pytest.mark.parametrize(
    ("at", "visits"), [(None, ["4"]), ("2", ["2"]), ("average of 2, 4", ["2", "4"])]
)
def test_of_several_results_the_chosen_one_is_exact_and_the_user_is_told(at, visits):
    plan = {"at": ["2", "4", {"average": ["2", "4"]}], "delta": {"B": -1}}
    view, table, said = exported(scores(), at, **IMPUTED, **plan)
    keys = ["imputation", "subject", "arm", "base", "site"]
    means = table[table.visit.isin(visits)].groupby(keys, observed=True).value.mean().reset_index()
    row = contrasts(view).set_index("visit").loc[at or "4"]
    assert rubin(fits_of(means, ancova)) == pytest.approx((row.estimate, row.se), rel=1e-9)
    assert "only within Monte Carlo error" in said


@pytest.mark.parametrize("at", ["4", "2", "average"])
@pytest.mark.parametrize("assumption", ["mar", "jump_to_reference"])
def test_a_subjects_draws_follow_the_joint_conditional_law(at, assumption):
    """Whitened by the textbook conditional normal of the fitted model, they are standard."""
    trial, plan = scores(), {"at": at, "assumptions": assumption, "bootstrap": 20}
    view, table, _ = exported(trial, method="distributional", imputations=3000, **plan)
    covariance = view.earlier.cubes["exponential_model_covariance"].values[0, 0]
    means = [_gls_means(trial.outcome[trial.arm == arm], covariance) for arm in (0, 1)]
    values, statistics, df = wide(table), 0.0, 0
    for subject in np.flatnonzero(~trial.observed.all(axis=1)):
        seen, mean = trial.observed[subject], means[trial.arm[subject]].copy()
        if assumption != "mar":
            after = np.flatnonzero(seen)[-1] + 1
            mean[after:] = means[0][after:]
        slopes = covariance[~seen][:, seen] @ np.linalg.inv(covariance[seen][:, seen])
        centre = mean[~seen] + slopes @ (trial.outcome[subject] - mean)[seen]
        root = np.linalg.cholesky(covariance[~seen][:, ~seen] - slopes @ covariance[seen][:, ~seen])
        white = np.linalg.solve(root, (values[:, subject, ~seen] - centre).T)
        excess = white @ white.T / 3000 - np.eye(len(white))
        statistics += 3000 * ((excess**2).sum() / 2 + (white.mean(axis=1) ** 2).sum())
        df += len(white) * (len(white) + 3) // 2
    assert stats.chi2.sf(statistics, df) > 0.001


def _gls_means(outcome, covariance):
    information, total = np.zeros((4, 4)), np.zeros(4)
    for row in outcome:
        seen = ~np.isnan(row)
        precision = np.linalg.inv(covariance[seen][:, seen])
        information[np.ix_(seen, seen)] += precision
        total[seen] += precision @ row[seen]
    return np.linalg.solve(information, total)


def test_a_delta_moves_only_the_cells_that_it_names():
    _, plain, _ = exported(scores(), **IMPUTED)
    _, moved, _ = exported(scores(), **IMPUTED, delta=[{"shift": 3, "arm": "B", "visit": "3"}])
    named = plain.imputed & (plain.arm == "B") & (plain.visit == "3")
    assert (moved.value - plain.value).to_numpy() == pytest.approx(3.0 * named.to_numpy())


@pytest.mark.parametrize(
    ("settings", "count", "caution"),
    [
        ({"method": "distributional", "imputations": 5, "bootstrap": 20}, 5, "too small a var"),
        ({"method": "distributional", "imputations": "exact", "bootstrap": 20}, 1, "no valid"),
        ({"method": "conditional_mean", "assumptions": "copy_reference"}, 1, "no valid"),
        ({"method": "conditional_mean", "delta": {"B": 2}, "at": "all"}, 1, "no valid"),
    ],
)
def test_methods_without_rubins_rules_give_the_estimate_and_say_so(settings, count, caution):
    view, table, said = exported(scores(), **MODEL, **settings)
    assert table.imputation.max() == count
    assert caution in said
    for row in contrasts(view).itertuples():
        fits = fits_of(table[table.visit == row.visit], ancova)
        assert np.mean(fits, axis=0)[0] == pytest.approx(row.estimate, rel=1e-9)


@pytest.mark.parametrize("method", ["locf", "bocf"])
def test_carried_values_at_every_visit(method):
    view, table, _ = exported(trial := scores(), method=method, **MODEL)
    expected = pd.DataFrame(trial.outcome)
    expected = expected.ffill(axis=1) if method == "locf" else expected
    expected = np.where(expected.isna(), trial.columns["base"].values[:, None], expected)
    assert (wide(table)[0] == expected).all()
    (fit,), row = fits_of(table[table.visit == "4"], ancova), contrasts(view).iloc[0]
    assert fit == pytest.approx((row.estimate, row.se))


def with_events():
    """A third of the subjects have an event before visit 3, and two before visit 2."""
    first = np.where(np.arange(180) % 3 == 0, 2, 4)
    first[[10, 11]] = 1
    trial = scores(180, events=Events(first, np.where(first < 4, 0, -1), ("Rescue",)))
    trial.outcome[[10, 11], 1] = np.nan
    return trial


def test_a_visit_with_too_few_donors_is_left_empty_and_named():
    view, table, said = exported(with_events(), **IMPUTED, assumptions="retrieved_dropout")
    assert set(table.visit[table.value.isna()]) == {"2"}
    assert not table.imputed[table.value.isna()].any()
    assert "at visit 2 cannot be imputed" in said
    row = contrasts(view).iloc[0]
    assert rubin(fits_of(table[table.visit == "4"], ancova)) == pytest.approx(
        (row.estimate, row.se)
    )


def test_strategies_for_events_show_in_the_export():
    trial = with_events()
    after = np.tile(np.arange(4) >= trial.events.first_affected[:, None], (6, 1)).ravel()
    view, table, _ = exported(trial, **IMPUTED, after_event="baseline")
    assert (table.value == table.base)[after].all()
    assert table.imputed[after].all()
    row = contrasts(view).iloc[0]
    assert rubin(fits_of(table[table.visit == "4"], ancova)) == pytest.approx(
        (row.estimate, row.se)
    )

    responder = {"estimands": [{"responder": {"threshold": 11}}], "after_event": "failure"}
    view, table, _ = exported(trial, **IMPUTED, **responder)
    assert (table.failed == after).all()
    rates = (table.value >= 11)[table.visit == "4"].groupby(table.arm, observed=True).mean()
    assert rates["B"] - rates["A"] == pytest.approx(contrasts(view).estimate[0])


def successes():
    trial = scores(160)
    outcome = np.where(trial.observed, trial.outcome > 11, np.nan)
    return replace(trial, outcome=outcome, binary=True, baseline_name=None)


def rate_differences(table):
    rates = table.groupby(["imputation", "arm"], observed=True).value.mean().unstack()
    return np.column_stack([rates.B - rates.A, np.sqrt((rates * (1 - rates)).sum(axis=1) / 80)])


def test_binary_imputations_give_our_result_at_every_analysed_visit():
    plan = {"at": ["2", "4"], "delta": {"B": -1}, "assumptions": ["mar", "jump_to_reference"]}
    view, table, said = exported(successes(), **IMPUTED, **plan)
    assert set(table.value) == {0, 1}
    assert "one visit at a time" in said
    for row in contrasts(view).itertuples():
        own = table[(table.visit == row.visit) & (table.assumption == row.assumption)]
        assert rubin(rate_differences(own)) == pytest.approx((row.estimate, row.se))


def test_two_stage_imputations_name_their_models():
    law = {"B": {"mean": 0.8, "sd": 0.1}}
    plan = {"method": "two_stage", "models": 5, "imputations": 3, "multiplier": law}
    view, table, _ = exported(successes(), **plan)
    assert list(table.groupby("imputation").model.first()) == list(np.repeat([1, 2, 3, 4, 5], 3))
    assert (set(table.value), set(table.assumption)) == ({0, 1}, {"mnar"})
    estimates, errors = rate_differences(table[table.visit == "4"]).T.reshape(2, 5, 3)
    between, within = estimates.mean(axis=1).var(ddof=1), estimates.var(axis=1, ddof=1).mean()
    total = (errors**2).mean() + (1 + 1 / 5) * between + (1 - 1 / 3) * within
    row = contrasts(view).iloc[0]
    assert (estimates.mean(), np.sqrt(total)) == pytest.approx((row.estimate, row.se))


@pytest.mark.parametrize(("method", "fill"), [("best_case", 1), ("worst_case", 0)])
def test_extreme_cases(method, fill):
    view, table, _ = exported(trial := successes(), method=method)
    assert (wide(table)[0] == np.nan_to_num(trial.outcome, nan=fill)).all()
    found = rate_differences(table[table.visit == "4"])[0, 0]
    assert found == pytest.approx(contrasts(view).estimate[0])


def followed(**keys):
    rng = np.random.default_rng(8)
    arm, end = np.arange(120) % 2, np.minimum(rng.uniform(0.1, 2, 120), 1)
    time = rng.exponential(0.7 + 0.5 * arm)
    count = rng.poisson(rng.gamma(2, 0.5, 120) * (4 - arm) * end)
    data = {"arm": np.array(["A", "B"])[arm], "end": end, "count": count}
    data |= {"time": np.minimum(time, end), "seen": 1 * (time <= end)}
    settings = TrialSettings(arm="arm", control="A", **keys)
    return trial_from_frame(pd.DataFrame(data), settings)


FOLLOW_UP = {"method": "multiple_imputation", "imputations": 4, "delta": {"B": 0.5}}


def test_counts():
    trial = followed(outcome="count", count={"exposure": "end", "planned": 1})
    view, table, _ = exported(trial, **FOLLOW_UP, assumptions="jump_to_reference")
    assert (table.exposure == 1).all()

    def fit(data):
        model = smf.negativebinomial("value ~ arm", data, exposure=data.exposure)
        return model.fit(method="newton", disp=False)

    row = contrasts(view).iloc[0]
    assert rubin(fits_of(table, fit)) == pytest.approx((np.log(row.estimate), row.se), rel=1e-5)


def test_times_to_event():
    trial = followed(outcome="time", time_to_event={"event": "seen", "horizon": 1})
    view, table, _ = exported(trial, **FOLLOW_UP)
    assert (table.value[table.event == 0] == 1).all()

    def fit(data):
        return smf.phreg("value ~ arm", data, status=data.event.to_numpy(), ties="efron").fit()

    row = contrasts(view).iloc[0]
    assert rubin(fits_of(table, fit, 0)) == pytest.approx((np.log(row.estimate), row.se), rel=1e-5)


def test_refusals_say_what_would_work():
    with pytest.raises(ConfigError, match=r"mmrm` fills in no .*`locf`.*`multiple_imputation`"):
        exported(scores(), method="mmrm")
    with pytest.raises(ConfigError, match=r"no results for '2'\. Choose from '4'"):
        exported(scores(), "2", method="locf")
