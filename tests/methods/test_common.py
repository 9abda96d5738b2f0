"""What holds for every method, on every kind of outcome that it takes.

Methods and their keys come from the settings classes, so a new one is tested as soon as it exists.
"""

import re
from dataclasses import replace
from typing import Literal, get_args, get_origin

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.methods.common_cases import CASES, ENDPOINTS, ROLES, SCORES, SUBJECTS, SUCCESSES, Case
from tests.support import table
from trialgap import analyse
from trialgap.analysis.claims import claims_of
from trialgap.analysis.methods_paragraph import methods_paragraph
from trialgap.analysis.whole_analysis import run_analysis
from trialgap.config.analyses import parse_analysis
from trialgap.config.analyses.common_settings import Strategy
from trialgap.config.analyses.model_settings import ModelSettings
from trialgap.config.multiplicity_settings import Family
from trialgap.core.errors import ConfigError, FitError
from trialgap.core.outputs import Output
from trialgap.simulation.findings import readings
from trialgap.simulation.replicates import Experiment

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


@cases()
def test_the_order_of_rows_and_the_names_of_arms_change_nothing(case):
    """The new names also put the arms in another order."""
    names = {"A": "z", "B": "y", "C": "x"}
    if case == Case("multiple_imputation", "count"):  # it draws one random number for each arm
        names["C"] = "zz"
    frame = SUBJECTS.sample(frac=1, random_state=0).replace({"arm": names})
    keys = broad(case) | ({"multiplier": {"y": 0.8}} if "multiplier" in case.fields else {})
    earlier = {new: old for old, new in names.items()}
    found = estimates(case.run(frame, {"control": "z"}, **keys), **earlier)
    assert_same(found, estimates(case.run(**broad(case))))


@cases()
def test_the_order_of_subjects_changes_only_the_random_numbers(case):
    found = case.run(SUBJECTS.assign(id=1000 - SUBJECTS.id))
    assert_same_but_for_chance(estimates(found), estimates(case.run()))


@cases()
def test_the_unit_and_origin_of_a_covariate_change_nothing(case):
    frame = SUBJECTS.assign(x=1e7 - 1e4 * SUBJECTS.x, z=1e-5 * SUBJECTS.z)
    assert_same(*(estimates(case.run(one, **adjusted(case))) for one in (frame, None)))


@cases("continuous")
def test_results_follow_the_unit_and_origin_of_a_score(case):
    frame = SUBJECTS.assign(**{name: 1e6 + 1e3 * SUBJECTS[name] for name in ["y0", *SCORES]})
    found = estimates(case.run(frame, **broad(case, 1e6 + 21e3)))
    means = found.index.get_level_values("estimand") != "responder"
    alone = found.index.get_level_values("versus") == ""
    found.loc[means & alone, ["estimate", "lower", "upper"]] -= 1e6
    found.loc[means, ["estimate", "se", "lower", "upper"]] /= 1e3
    assert_same(found, estimates(case.run(**broad(case))))


@cases("count", "time_to_event")
def test_the_unit_of_time_changes_no_test(case):
    frame = SUBJECTS.assign(**{name: 365 * SUBJECTS[name] for name in ("followed", "end", "time")})
    horizon = {"horizon": 365} if case.kind == "time_to_event" else {}
    found = case.run(frame, {case.kind: ENDPOINTS[case.kind][case.kind] | horizon})
    assert_allclose(table(found, "tests").p_value, table(case.run(), "tests").p_value, rtol=1e-6)


@cases("continuous", "count", "time_to_event")
def test_the_better_direction_turns_the_tests_and_leaves_the_estimates(case):
    higher, lower = (case.run(endpoint={"better": way}) for way in ("higher", "lower"))
    assert_same(estimates(higher), estimates(lower))
    assert_allclose(table(higher, "tests").p_value + table(lower, "tests").p_value, 1)


@cases("continuous")
def test_a_score_upside_down_gives_the_mirror_image(case):
    """Without quantiles, which are defined as the lower of two middle values."""
    frame = SUBJECTS.assign(**{name: -SUBJECTS[name] for name in ["y0", *SCORES]})
    found = estimates(case.run(frame, {"better": "lower"}, **broad(case, -21, ())))
    found.loc[found.index.get_level_values("estimand") != "responder", "estimate"] *= -1
    assert_same_but_for_chance(found, estimates(case.run(**broad(case, 21, ()))))


@cases("binary")
def test_counting_failures_gives_the_mirror_image(case):
    keys = {"multiplier": {}} if "multiplier" in case.fields else {}
    other = {"best_case": "worst_case", "worst_case": "best_case"}.get(case.method, case.method)
    found = compared(estimates(Case(other, "binary").run(endpoint={"success": 0}, **keys)))
    expected = compared(estimates(case.run(**keys)))
    found = found.assign(estimate=-found.estimate).set_axis(expected.index)
    assert_same_but_for_chance(found, expected)


@cases()
def test_what_else_is_asked_for_changes_no_result(case):
    more = {"contrasts": {"both": {"A": -1, "B": 0.5, "C": 0.5}}}
    if case.kind in ("continuous", "binary"):
        averages = case.kind == "continuous" and case.settings().averages
        more["at"] = ["all", "average"] if averages else "all"
    if case.kind == "binary":
        more["measures"] = ["odds_ratio", "difference"]
    if "assumptions" in case.fields:
        more["assumptions"] = ["jump_to_reference", "mar"]
    if imputes_scores(case):
        more["estimands"] = [RATE, "mean"]
    elif case.kind == "time_to_event" and case.method != "cox":
        more["estimands"] = [{"survival": 0.5}, {"restricted_mean": 1}]
        more["estimands"] += ["hazard"] * ("assumptions" in case.fields)
    expected = estimates(case.run())
    assert_same(estimates(case.run(**more)).loc[expected.index], expected)


@cases()
def test_a_simulation_finds_what_the_whole_analysis_finds(case):
    """It batches trials, shares work between analyses, and skips what only explains."""
    whole = case.run(**broad(case))
    analyses = {"other": case.settings(covariates=[]), "own": whole.settings}
    experiment = Experiment("study", "one", 1, lambda rng: whole.recorded, analyses)
    found = experiment.run([1, 2, 3]).values
    alone = run_analysis(replace(experiment.context(3), settings=whole.settings))
    for series, numbers in readings("one", "own", alone):
        assert_allclose(found[series][-1], [3, *numbers], rtol=1e-9, atol=1e-12)


@cases()
def test_another_analysis_in_the_plan_changes_no_result(case):
    other = case.written(covariates=["site", "u"] if case.settings().covariates else [])
    plan = {"first": other, "analysis": case.written()}
    rows = analyse(SUBJECTS, ROLES | ENDPOINTS[case.kind], plan, seed=1).estimates
    found = rows[rows.analysis == "analysis"][FIGURES]
    assert_allclose(found, table(case.run(), "estimates")[FIGURES], rtol=1e-9)


@cases()
def test_every_analysis_says_what_it_did_about_events(case):
    strategies = {"continuous": ["discard", "baseline"], "binary": ["discard", "failure"]}
    strategies |= {"count": [], "time_to_event": ["failure"]}
    for strategy in get_args(Strategy):
        if strategy not in ["keep", *strategies[case.kind]]:
            with pytest.raises(ConfigError, match=f"after_event: `{strategy}`"):
                case.run(after_event={"rescue": strategy})
            continue
        view = case.run(after_event={"rescue": strategy})
        for text in (notes(view), methods_paragraph(view)):
            assert re.search(r"intercurrent event[^.]*rescue", text)
        assert same_results(view, case.run()) == (strategy == "keep")


with_covariates = cases(given=lambda case: case.settings().covariates)


@with_covariates
def test_a_covariate_that_repeats_another_or_is_constant_is_dropped_with_a_note(case):
    frame = SUBJECTS.assign(twice=2 * SUBJECTS.x, same=1.0)
    view = case.run(
        frame, covariates=[*case.settings().covariates, "twice", "same"], **adjusted(case)
    )
    assert_same(estimates(view), estimates(case.run(**adjusted(case))))
    assert re.search(r"'twice'[^.]*'same'[^.]* constant or follows from", notes(view))


def without_outcomes(who):
    frame = SUBJECTS.copy()
    frame.loc[who, [*SCORES, *SUCCESSES]] = np.nan
    frame.loc[who, ["followed", "time", "had", "count"]] = 0
    frame.loc[who, ["onset", "why", "why_lost"]] = None
    return frame


@with_covariates
def test_a_level_without_outcomes_is_no_obstacle_wherever_it_sorts(case):
    lost, found = SUBJECTS.index < 3, []
    for level in ("a", "z"):
        frame = without_outcomes(lost).assign(site=SUBJECTS.site.mask(lost, level))
        found.append(estimates(case.run(frame, covariates=["x", "site"], **adjusted(case))))
    assert np.isfinite(found[0].se).all()
    assert_same_but_for_chance(*found)


def resamples_covariates(case):
    scored = case.kind in ("continuous", "binary")
    return scored and case.settings().covariates and "bootstrap" in case.fields


def with_a_rare_level(name):
    rare = SUBJECTS.groupby(["arm", SUBJECTS.y3.notna()]).cumcount() < 2
    return SUBJECTS.assign(site=SUBJECTS.site.mask(rare, name))


def resampling_sites(case):
    own = {
        "conditional_mean": {"resampling": "bootstrap", "assumptions": ["mar", "placebo_washout"]},
        "nonignorable": {
            "variance": "bootstrap",
            "gamma": 0.05,
            "instruments": [],
            "tolerated_failures": 0.9,
        },
    }
    return {"covariates": ["x", "site"], **adjusted(case), **own.get(case.method, {})}


@cases(given=lambda case: resamples_covariates(case) and case.method != "tsiatis")
def test_a_level_that_resamples_lose_in_an_arm_may_sort_anywhere(case):
    """Not so under forward selection, whose candidates are differences from the first level."""
    views = (case.run(with_a_rare_level(name), **resampling_sites(case)) for name in "az")
    assert_same(*map(estimates, views))


@cases(given=resamples_covariates)
def test_rounding_decides_nothing_where_resamples_lose_a_level(case):
    frame = with_a_rare_level("a")
    first, rescaled = (
        estimates(case.run(one, **resampling_sites(case)))
        for one in (frame, frame.assign(x=3 * frame.x))
    )
    assert_allclose(first.se, rescaled.se, rtol=1e-7)


@with_covariates
def test_the_indicator_of_a_dropouts_missing_covariate_is_no_obstacle(case):
    lost = SUBJECTS.index == 1
    frame = without_outcomes(lost)
    filled = frame.assign(x=frame.x.mask(lost, frame.x[~lost].mean()))
    gap = {"missing_covariates": "mean_and_indicator"}
    view = case.run(frame.assign(x=frame.x.mask(lost)), gap, **adjusted(case))
    found, expected = estimates(view), estimates(case.run(filled, **adjusted(case)))
    assert np.isfinite(found.se).all()
    # A method that gives the subject a value fits the indicator, which amounts to leaving them out.
    assert (compared(found.estimate - expected.estimate).abs() < compared(expected.se) / 2).all()


NOT_FOR_THE_METHOD = {
    "method": "it chooses the settings class",
    "trial": "the plan chooses the data before the method runs",
    "endpoint": "the plan chooses the data before the method runs",
    "label": "only the report reads it",
    "role": "only the report reads it",
    "subgroups": "it adds a stage of its own, which every method passes in its tests",
    "calibrate": "it adds a stage of its own, which every method passes in its tests",
}
OTHER_VALUES = {
    "after_event": [{"rescue": "discard"}],
    "assumptions": ["jump_to_reference"],
    "at": [2],
    "bandwidth": [2.0],
    "bootstrap": [30],
    "confidence": [0.9],
    "contrasts": [{"both": {"A": -1, "B": 0.5, "C": 0.5}}],
    "covariates": [["x", "u"]],
    "delta": [{"B": 1}],
    "earlier_visits": [False],
    "estimands": [RATE, {"survival": 0.5}],
    "gamma": [0.1],
    "gamma_grid": [[0, 0.1]],
    "imputations": [12],
    "instruments": ["u"],
    "interval": ["miettinen_nurminen"],
    "measures": ["odds_ratio"],
    "model.covariance": ["ar1"],
    "model.terms": [["arm*visit", "x"]],
    "models": [6],
    "multiplier": [{"C": 0.5}],
    "outcome_models": [[["u"]]],
    "reference": ["B"],
    "response_models": [[["u"]]],
    "smooth_on": ["index"],
    "strata": ["site"],
    "tests": [[{"type": "any_difference"}]],
    "tipping_point": [{"points": 3}],
    "tolerated_failures": [0.5],
}
"""For each key that is not a switch or a choice of words, which are tried in full."""
MODES = ("variance", "resampling")
"""Keys that decide which other keys matter."""


def words(field):
    if field.annotation is bool:
        return [False, True]
    return list(get_args(field.annotation)) if get_origin(field.annotation) is Literal else None


def other_values(case, start):
    """Each key of the method, with each value that differs from the one that `start` gives it."""
    settings = case.settings(**start)
    fields = {key: (field, getattr(settings, key)) for key, field in case.fields.items()}
    if fields.pop("model", None):
        nested = ModelSettings.model_fields.items()
        fields |= {f"model.{key}": (field, getattr(settings.model, key)) for key, field in nested}
    for key, (field, usual) in fields.items():
        if key not in NOT_FOR_THE_METHOD and not (start and key in MODES):
            assert words(field) or key in OTHER_VALUES, f"add `{key}` to OTHER_VALUES"
            for value in words(field) or OTHER_VALUES[key]:
                if value != usual:
                    yield key, {"model": {key[6:]: value}} if "." in key else {key: value}


def starts(case):
    """The usual settings, and then each other source of the variance."""
    yield {}
    for key in case.fields.keys() & MODES:
        for value in words(case.fields[key]):
            if value != getattr(case.settings(), key):
                fixed = {"gamma": 0.05, "instruments": []} if "gamma" in case.fields else {}
                yield {key: value, **fixed}


def same_results(view, other):
    """But for rounding. A table that only the first has is a result too."""
    try:
        for name in ("estimates", "tests"):
            pd.testing.assert_frame_equal(table(view, name), table(other, name), rtol=1e-9)
    except AssertionError:
        return False
    return view.earlier.tables.keys() <= other.earlier.tables.keys()


def rightly_silent(case, keys):
    # It only decides whether failed replicates stop the analysis.
    tolerance = "tolerated_failures" in keys and keys.get("variance") == "bootstrap"
    # Rates are unadjusted by default, and a plan may say so.
    return tolerance or (case.kind == "binary" and keys.get("adjust") == "none")


@cases()
def test_every_key_has_an_effect_a_warning_or_a_refusal(case):
    faults = []
    for start in starts(case):
        usual = case.run(**start)
        for key, change in other_values(case, start):
            name = key.partition(".")[0]
            try:
                view = case.run(**start | change)
            except ConfigError as error:
                if name not in str(error):
                    faults.append(f"{start | change}: the refusal does not name the key: {error}")
                continue
            except FitError:  # which is an effect, since the usual analysis ran
                continue
            dump = view.settings.model_dump(mode="json")
            assert parse_analysis(dump) == view.settings
            warned = f"`{name}` has no effect" in notes(view)
            if same_results(view, usual) != warned and not rightly_silent(case, start | change):
                faults.append(f"{start | change}: {'a false' if warned else 'no'} warning")
    assert not faults, "\n".join(faults)


@cases()
def test_a_hypothesis_is_held_to_the_results_assumption_before_any_fit(case):
    view = case.run()
    row = table(view, "tests").iloc[0]

    def claim(assumption):
        hypothesis = {"analysis": view.name, "arm": row.arm, "assumption": assumption}
        family = Family.model_validate({"procedure": "holm", "hypotheses": {"H": hypothesis}})
        return claims_of(family, {view.name: replace(view, earlier=Output())})["H"]

    assert claim(row.assumption).labels()["assumption"] == row.assumption
    with pytest.raises(ConfigError, match="no assumption 'marr'"):
        claim("marr")
