"""What holds for every method, on every kind of outcome that it takes.

Methods come from the settings classes, so a new one is tested as soon as it exists.
"""

import re
from dataclasses import replace
from typing import get_args

import pytest
from numpy.testing import assert_allclose

from tests.methods.common_cases import ENDPOINTS, ROLES, SCORES, SUBJECTS, Case
from tests.methods.common_checks import (
    FIGURES,
    RATE,
    adjusted,
    assert_same,
    assert_same_but_for_chance,
    broad,
    cases,
    compared,
    estimates,
    imputes_scores,
    notes,
    same_results,
)
from tests.support import table
from trialgap import analyse
from trialgap.analysis.claims import claims_of
from trialgap.analysis.methods_paragraph import methods_paragraph
from trialgap.analysis.whole_analysis import run_analysis
from trialgap.config.analyses.common_settings import Strategy
from trialgap.config.multiplicity_settings import Family
from trialgap.core.errors import ConfigError
from trialgap.core.outputs import Output
from trialgap.simulation.findings import readings
from trialgap.simulation.replicates import Experiment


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
