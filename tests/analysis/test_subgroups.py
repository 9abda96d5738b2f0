"""Subgroups after every method: against statsmodels, and against analyses of each level alone."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.oneway import anova_oneway

import trialgap
from tests.follow_up_trials import COUNT, TIME, counts, times
from tests.support import finished, make_trial
from trialgap.analysis.comparisons import two_arms
from trialgap.analysis.interaction import interaction_p
from trialgap.analysis.subgroups import run_subgroups
from trialgap.config.analyses import settings_classes
from trialgap.estimation.rubin import pool_rubin

SCORE = {"subject": "id", "arm": "arm", "control": "A", "outcome": ["y1", "y2"], "baseline": "x"}
SUCCESS = SCORE | {"success": {"threshold": 0.5}}
COUNTED, TIMED = ({"arm": "arm", "control": "A", **kind} for kind in (COUNT, TIME))
NUMBERS = ["estimate", "se", "df", "lower", "upper", "p_value", "n"]
MANY = ["mean", {"responder": {"threshold": 0.5}}, {"quantile": 0.5}]
IMPUTED = {"method": "multiple_imputation", "covariates": ["x"], "imputations": 8}


def scores(size=180, loss=0.25, seed=1):
    rng = np.random.default_rng(seed)
    place, x = np.arange(size), rng.normal(size=size)
    arm, group = place % 2, place // 2 % 3
    y = (0.5 * x + 0.4 * arm * group)[:, None] + rng.normal(0, 0.7, (size, 2)).cumsum(axis=1)
    y[rng.random(size) < loss, 1] = np.nan
    labels = {"arm": np.array(["A", "B"])[arm], "g": np.array(["u", "v", "w"])[group]}
    return pd.DataFrame({"id": place, **labels, "x": x, "y1": y[:, 0], "y2": y[:, 1]})


def data_for(trial, **keys):
    if "outcome" in trial and trial["outcome"] == SCORE["outcome"]:
        return scores(**keys)
    data = (counts if trial is COUNTED else times)(90, **keys)
    return data.assign(g=np.random.default_rng(0).choice(["u", "v", "w"], len(data)))


def run(data, trial, **analysis):
    return trialgap.analyse(data, trial, {"main": analysis})


def compared(table):
    return table.dropna(subset="versus")


ALONE = [
    (
        SCORE,
        {"method": "mmrm", "covariates": ["x"], "df": "kenward_roger", "at": ["y2", "average"]},
    ),
    *((SCORE, {"method": m, "covariates": ["x"]}) for m in ("ancova", "koch", "tsiatis")),
    (SCORE, {"method": "empirical_likelihood", "covariates": ["x"]}),
    (SCORE, {"method": "nonignorable", "covariates": ["x"], "gamma": 0.2}),
    *((SCORE, {"method": m}) for m in ("complete_case", "change_score", "locf", "bocf")),
    (SUCCESS, {"method": "worst_case", "adjust": "logistic", "covariates": ["x"]}),
    (SUCCESS, {"method": "best_case", "measures": ["difference", "odds_ratio"]}),
    (COUNTED, {"method": "negative_binomial", "covariates": ["x"]}),
    (TIMED, {"method": "cox", "covariates": ["x"]}),
    (TIMED, {"method": "kaplan_meier", "estimands": [{"survival": 0.5}, {"quantile": 0.3}]}),
]
COMPLETED = [
    (SCORE, IMPUTED | {"estimands": [*MANY, "distribution"], "at": ["y2", "average"]}),
    (
        SCORE,
        {"method": "conditional_mean", "covariates": ["x"], "estimands": MANY, "bootstrap": 30},
    ),
    (SCORE, IMPUTED | {"method": "distributional", "estimands": MANY, "bootstrap": 30}),
    (SUCCESS, IMPUTED | {"adjust": "logistic", "measures": ["difference", "odds_ratio"]}),
    (SUCCESS, {"method": "two_stage", "models": 4, "imputations": 2, "multiplier": {"B": 0.9}}),
    (COUNTED, IMPUTED),
    (TIMED, IMPUTED | {"estimands": ["hazard", {"restricted_mean": 0.5}]}),
]


def cases(listed):
    return pytest.mark.parametrize(
        ("trial", "analysis"), listed, ids=[analysis["method"] for _, analysis in listed]
    )


def test_every_method_is_covered():
    assert {analysis["method"] for _, analysis in ALONE + COMPLETED} == set(settings_classes())


@cases(ALONE)
def test_a_method_that_imputes_nothing_is_run_on_the_level(trial, analysis):
    data = data_for(trial)
    own = {"covariates": [*analysis["covariates"], "g"]} if "covariates" in analysis else {}
    found = run(data, trial, **analysis | own, subgroups="g")
    level, alone = (
        found.subgroups.query("level == 'v'"),
        run(data[data.g == "v"], trial, **analysis),
    )
    columns = NUMBERS if level.se_mc_se.isna().all() else ["estimate", "n"]
    np.testing.assert_allclose(level[columns], alone.estimates[columns], rtol=1e-6)
    assert compared(found.subgroups).interaction_p_value.between(0, 1).all()
    assert not found.notes.text.str.contains("leaves out").any()


@cases(COMPLETED)
def test_with_nothing_missing_an_imputed_level_is_that_level_alone(trial, analysis):
    data = data_for(trial, loss=0 if trial in (SCORE, SUCCESS) else 1e-9)
    level = run(data, trial, **analysis, subgroups="g").subgroups.query("level == 'v'")
    alone = run(data[data.g == "v"], trial, **analysis).estimates
    np.testing.assert_allclose(level[["estimate", "n"]], alone[["estimate", "n"]], rtol=1e-6)
    if "bootstrap" not in analysis:
        np.testing.assert_allclose(level[NUMBERS], alone[NUMBERS], rtol=1e-6)
    elif analysis["method"] == "conditional_mean":
        # The jackknife's (n − 1)/n is that of the whole trial.
        np.testing.assert_allclose(level.se.iloc[:3], alone.se.iloc[:3], rtol=0.01)


@cases(COMPLETED)
def test_levels_share_the_imputations_and_change_no_other_result(trial, analysis):
    data = data_for(trial).assign(everyone="yes")
    found, plain = (
        run(data, trial, **analysis, subgroups=["everyone", "g"]),
        run(data, trial, **analysis),
    )
    pd.testing.assert_frame_equal(found.estimates, plain.estimates, check_exact=True)
    pd.testing.assert_frame_equal(found.tests, plain.tests, check_exact=True)
    whole, levels = (rows for _, rows in found.subgroups.groupby("subgroup"))
    np.testing.assert_allclose(whole[NUMBERS], plain.estimates[NUMBERS], rtol=1e-9)
    assert whole.interaction_p_value.isna().all()
    assert compared(levels).interaction_p_value.between(0, 1).all()
    assert list(levels)[: plain.estimates.shape[1]] == list(plain.estimates)


@pytest.mark.parametrize(
    ("trial", "analysis"),
    [
        (SCORE, {"method": "conditional_mean", "assumptions": "return_to_baseline"}),
        (SCORE, IMPUTED | {"assumptions": "placebo_washout", "delta": {"B": -1}}),
        (SCORE, {"method": "distributional", "assumptions": "copy_reference", "bootstrap": 30}),
        (SUCCESS, IMPUTED | {"delta": {"B": -1}}),
    ],
)
def test_unadjusted_levels_average_to_the_whole(trial, analysis):
    found = run(scores(), trial, **analysis, adjust="none", subgroups="g")
    for arm, rows in found.subgroups[found.subgroups.versus.isna()].groupby("arm"):
        whole = found.estimates[found.estimates.arm == arm].estimate.iloc[0]
        assert np.average(rows.estimate, weights=rows.n) == pytest.approx(whole)


def test_levels_match_statsmodels_and_two_of_them_welchs_test():
    data = scores().query("g != 'v'")
    found = compared(run(data, SCORE, method="ancova", covariates="x", subgroups="g").subgroups)
    fits = [smf.ols("y2 ~ arm + x", rows).fit() for _, rows in data.groupby("g")]
    effect, se, df = np.array([(f.params.iloc[1], f.bse.iloc[1], f.df_resid) for f in fits]).T
    np.testing.assert_allclose(found[["estimate", "se", "df"]].T, [effect, se, df])
    welch = (se @ se) ** 2 / (se**4 / df).sum()
    expected = 2 * stats.t.sf(np.ptp(effect) / np.hypot(*se), welch)
    np.testing.assert_allclose(found.interaction_p_value, expected)
    assert list(found.observed) == list(found.n) == [fit.nobs for fit in fits]
    assert list(found.subjects) == [60, 60]


def test_three_levels_have_welchs_analysis_of_variance():
    """With a control arm that never varies, each level's difference is one sample's mean."""
    data = scores(60, loss=0)
    data.loc[data.arm == "A", "y2"] = 0.0
    found = compared(run(data, SCORE, method="complete_case", subgroups="g").subgroups)
    treated = data[data.arm == "B"]
    expected = anova_oneway(treated.y2, treated.g, use_var="unequal").pvalue
    np.testing.assert_allclose(found.interaction_p_value, expected)


def test_differences_of_rates_have_the_variances_of_t_tests():
    data = scores(loss=0).query("g != 'v'")
    found = compared(run(data, SUCCESS, method="worst_case", subgroups="g").subgroups)
    data = data.assign(success=1.0 * (data.y2 >= 0.5))
    fit = smf.ols("success ~ arm * g", data).fit()
    statistic, variances = fit.tvalues.iloc[-1], found.se**2
    df = 58 * variances.sum() ** 2 / (variances**2).sum()
    np.testing.assert_allclose(found.interaction_p_value, 2 * stats.t.sf(abs(statistic), df))


def test_what_the_levels_imputations_share_cancels_in_the_interaction():
    rng = np.random.default_rng(1)
    shared, within = rng.normal(size=(5000, 1)) * [0, 1], np.tile(np.eye(2) / 4, (5000, 1, 1))
    records = [pool_rubin(shared + np.array([0, gap]), within, [50, 50]) for gap in (0, 1.96)]
    comparison = two_arms(make_trial([0, 0], [0, 1]), 1, 0, "difference")
    assert interaction_p(records, comparison, shares=False) == pytest.approx(0.05, abs=0.001)


def test_the_jackknife_of_the_levels_gap_is_the_interactions_variance():
    data, analysis = scores(48, loss=0.4).query("g != 'v'"), {"method": "conditional_mean"}
    analysis |= {"assumptions": "jump_to_reference", "small_sample_correction": False}

    def levels(rows):
        trial = make_trial(rows[["y1", "y2"]], rows.arm == "B", {"g": rows.g})
        found = run_subgroups(finished(trial, **analysis, subgroups="g")).tables["subgroups"]
        return pd.DataFrame(found).query("versus != ''")

    gaps = [levels(data.drop(row)).estimate.diff().iloc[1] for row in data.index]
    found, se = levels(data), np.std(gaps) * np.sqrt(len(gaps) - 1)
    expected = 2 * stats.norm.sf(np.ptp(found.estimate) / se)
    np.testing.assert_allclose(found.interaction_p_value, expected, rtol=1e-3)
    assert se != pytest.approx(np.hypot(*found.se), rel=0.02)


@cases(ALONE + COMPLETED)
def test_tiny_levels_stop_nothing_and_everyone_is_counted(trial, analysis):
    data = data_for(trial)
    first, second = (data.index[data.arm == arm] for arm in "AB")
    data.loc[first[:3], "g"], data.loc[second[:4], "g"] = "one arm", None
    data.loc[[*first[3:5], *second[4:6]], "g"] = "tiny"
    found = run(data, trial, **analysis, subgroups="g").subgroups
    rows = compared(found).drop_duplicates("level").set_index("level")
    assert rows.subjects.sum() == len(data)
    assert list(rows.n[["one arm", "(missing)"]]) == [3, 4]
    assert rows.reason["one arm"].endswith("B has 0 subjects in this level.")
    assert rows.estimate[["u", "v", "w"]].notna().all()
    assert (found.estimate.isna() == found.reason.notna()).all()


@pytest.mark.parametrize(
    "keys", [{}, {"missing_covariates": "mean_and_indicator"}, {"subject": None}]
)
@pytest.mark.parametrize("labels", [{"u": 0, "v": 1}, {"u": "0 a", "v": "1 b"}])
def test_gaps_in_the_column_are_no_level_of_the_test(keys, labels):
    data, analysis = scores(), {"method": "complete_case", "subgroups": "g"}
    data["g"] = data.g.map(labels)
    found = compared(run(data, SCORE | keys, **analysis).subgroups)
    assert list(found.level) == [*map(str, labels.values()), "(missing)"]
    known = compared(run(data.dropna(subset="g"), SCORE, **analysis).subgroups)
    np.testing.assert_allclose(found.interaction_p_value, known.interaction_p_value.iloc[0])


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("x", "is a number with 180 different values"),
        ("name", "has 180 levels"),
        ("late", "changes over time"),
        ("arm", "remove 'arm'"),
        ("sex", "no covariate column 'sex'"),
    ],
)
def test_unsuitable_columns_are_refused(column, message):
    data = pd.wide_to_long(scores(), "y", "id", "week").reset_index()
    data = data.assign(name="s" + data.id.astype(str), late=data.week + data.id % 2)
    with pytest.raises(trialgap.TrialgapError, match=f"subgroups: .*{message}"):
        run(data, SCORE | {"outcome": "y", "visit": "week"}, method="mmrm", subgroups=column)


def test_an_imputation_model_without_the_interaction_is_pointed_out():
    def warned(**keys):
        notes = run(scores(), SCORE, **IMPUTED | keys, subgroups="g").notes
        return notes.text.str.contains("can hide an interaction").any()

    assert warned()
    assert warned(covariates=["g"])
    assert not warned(covariates=["g"], model={"by_arm": "all"})
    assert not warned(model={"terms": ["arm*g*visit"]})


def test_contrasts_and_trends_of_several_arms_have_their_own_interactions():
    data = scores(loss=0).assign(arm=np.resize(list("ABCD"), 180))
    trend = {"type": "trend", "doses": {"A": 0, "B": 1, "C": 2}}
    pooled = {"pooled": {"B": 0.5, "C": 0.5, "A": -1}}
    found = run(data, SCORE, method="ancova", contrasts=pooled, tests=[trend], subgroups="g")
    rows = compared(found.subgroups).groupby("arm").interaction_p_value
    assert set(rows.groups) == {"B", "C", "D", "pooled", "trend"}
    # With equal arms and steps, the slope is half the gap between the extremes.
    assert rows.first()["trend"] == pytest.approx(rows.first()["C"])
    assert rows.first().drop("trend").nunique() == 4


@pytest.mark.parametrize(("levels", "warned"), [(3, False), (8, False), (9, True)])
def test_many_small_levels_bring_a_warning_about_the_interaction_test(levels, warned):
    data = scores().assign(site=[f"s{place // 2 % levels}" for place in range(180)])
    notes = run(data, SCORE, method="ancova", bootstrap=2, subgroups="site").notes
    assert notes.text[notes.warning].str.contains("interaction test is unreliable").any() == warned
