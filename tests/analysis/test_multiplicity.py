import numpy as np
import pandas as pd
import pytest
from scipy import stats

import trialgap
from tests.analysis.dose_trial import TRIAL, dose_trial
from tests.follow_up_trials import COUNT, TIME, counts, times

DATA = dose_trial(np.random.default_rng(1))
MMRM = {"endpoint": "pain", "method": "mmrm", "covariates": ["start"]}
IMPUTED = MMRM | {"method": "multiple_imputation", "imputations": 20}
J2R = IMPUTED | {"assumptions": ["jump_to_reference"]}
BOTH_TESTS = [{"type": "non_inferiority", "margin": 0.3}, {"type": "superiority"}]
THREE_ARM = {"type": "three_arm", "experimental": "High", "reference": "Low", "placebo": "Placebo"}
HIGH, LOW = ({"analysis": "main", "arm": arm} for arm in ("High", "Low"))


def run(analyses, *hypotheses, data=DATA, procedure="fixed_sequence", **keys):
    named = {f"H{number}": one for number, one in enumerate(hypotheses, 1)}
    family = {"procedure": procedure, "hypotheses": named, **keys}
    return trialgap.analyse(data, TRIAL, analyses, multiplicity={"claims": family})


def cell(results, scenario, hypothesis="H1"):
    return results.multiplicity.set_index(["scenario", "hypothesis"]).loc[scenario, hypothesis]


def p_of(results, **labels):
    tests = results.tests
    return tests[(tests[list(labels)] == pd.Series(labels)).all(axis=1)].p_value.item()


def test_a_sequence_mixes_tests_and_endpoints_and_marks_what_kept_its_result():
    analyses = {
        "main": MMRM | {"tests": BOTH_TESTS},
        "jump": J2R,
        "aside": IMPUTED | {"role": "supplementary"},
        "sleep": MMRM | {"endpoint": "sleep"},
    }
    results = run(
        analyses,
        HIGH | {"test": "non_inferiority"},
        {"analysis": "sleep", "arm": "low"},
        HIGH | {"test": "superiority"},
    )
    table = results.multiplicity
    assert " ".join(table).startswith("family scenario hypothesis p_value adjusted_p_value reject ")
    assert table.scenario.unique().tolist() == ["planned", "jump_to_reference"]
    assert table.kept_planned.tolist() == [False] * 4 + [True, False]
    planned = table[:3]
    assert planned.p_value.tolist() == [
        p_of(results, analysis="main", arm="High", test="non_inferiority"),
        p_of(results, analysis="sleep", arm="Low"),
        p_of(results, analysis="main", arm="High", test="superiority"),
    ]
    assert planned.adjusted_p_value.tolist() == planned.p_value.cummax().tolist()
    assert planned.reject.tolist() == [True, False, False]
    assert planned.local_alpha.tolist() == [0.025, 0.025, 0]
    assert set(results.details["claim_tipping_points"].hypothesis) == {"H1"}

    # The sensitivity analysis lists no such test: the margin is the claim's own.
    row = results.estimates.query("analysis == 'jump' and arm == 'High' and versus.notna()").iloc[0]
    expected = stats.t.sf((row.estimate + 0.3) / row.se, row.df)
    assert cell(results, "jump_to_reference").p_value == pytest.approx(expected)


def test_scenarios_are_named_by_assumption_then_delta_then_analysis():
    analyses = {
        "main": IMPUTED | {"assumptions": ["mar", "copy_reference"]},
        "first": J2R,
        "second": J2R | {"adjust": "none"},
        "shifted": J2R | {"delta": {"High": -1}},
        "sleep": MMRM | {"endpoint": "sleep"},
        "sleep_jump": J2R | {"endpoint": "sleep"},
    }
    table = run(analyses, HIGH | {"assumption": "mar"}, HIGH | {"analysis": "sleep"}).multiplicity
    assert table.groupby("scenario", sort=False).analysis.agg(list).to_dict() == {
        "planned": ["main", "sleep"],
        "copy_reference": ["main", "sleep"],
        "jump_to_reference": ["first", "sleep_jump"],
        "jump_to_reference (second)": ["second", "sleep_jump"],
        "jump_to_reference + delta": ["shifted", "sleep"],
    }


def test_a_claim_follows_its_threshold_and_visit_and_not_a_name():
    def rates(*thresholds):
        return {"estimands": [{"responder": {"threshold": one}} for one in thresholds]}

    analyses = {
        "main": IMPUTED | rates(0.5),
        "swapped": J2R | rates(0, 0.5),
        "other_threshold": IMPUTED | rates(1),
        "other_visit": IMPUTED | rates(0.5) | {"at": 4},
        "means": MMRM,
    }
    results = run(analyses, HIGH)
    assert results.multiplicity.estimand.tolist() == ["responder", "responder_2"]
    expected = p_of(results, analysis="swapped", estimand="responder_2", arm="High")
    assert cell(results, "jump_to_reference").p_value == expected
    assert results.notes.text.str.contains("“other_threshold”, “other_visit” and “means”").any()


def test_a_claim_keeps_its_measure_and_skips_a_model_that_lacks_it():
    rate = {"estimands": [{"responder": {"threshold": 0.5}}]}
    measures = ["odds_ratio", "conditional_odds_ratio"]
    tests = [{"type": "superiority", "measure": one} for one in measures]
    analyses = {
        "main": IMPUTED | rate | {"adjust": "logistic", "measures": measures, "tests": tests},
        "jump": J2R | rate,
    }
    results = run(analyses, *(HIGH | {"measure": one} for one in measures))
    assert results.multiplicity.kept_planned.tolist() == [False, False, False, True]
    asked = trialgap.analyse(DATA, TRIAL, {"jump": J2R | rate | {"tests": tests[:1]}})
    assert cell(results, "jump_to_reference").p_value == p_of(asked, arm="High")


@pytest.mark.parametrize("main", [IMPUTED, MMRM], ids=["own", "borrowed"])
def test_at_its_tipping_point_a_claim_has_the_p_value_of_its_level(main):
    results = run(
        {"main": main, "other": IMPUTED, "sleep": MMRM | {"endpoint": "sleep"}},
        HIGH,
        {"analysis": "sleep", "arm": "Low"},
        procedure="holm",
    )
    root = results.details["claim_tipping_points"].query("varied_arm == 'High'").iloc[0]
    assert (root.local_alpha, root.analysis) == (0.0125, "main" if main is IMPUTED else "other")
    shifted = {root.analysis: IMPUTED | {"delta": {"High": root.tipping_point}}}
    assert p_of(trialgap.analyse(DATA, TRIAL, shifted), arm="High") == pytest.approx(0.0125)


def test_a_borrowed_search_reaches_the_margin_and_moves_the_arms_of_the_claim():
    analyses = {
        "main": MMRM | {"tests": [{"type": "non_inferiority", "margin": 3}]},
        "other": IMPUTED | {"tipping_point": {"vary": {"High": [-1, 1]}, "points": 3}},
    }
    roots = run(analyses, LOW).details["claim_tipping_points"]
    assert roots.varied_arm.tolist() == ["Low", "Placebo"]
    assert roots.tipping_point[0] < -3 < 3 < roots.tipping_point[1]


def test_dunnett_takes_its_correlation_from_the_record():
    results = run({"main": IMPUTED, "jump": J2R}, HIGH, LOW, procedure="dunnett")
    analyses = {"main": IMPUTED, "jump": J2R}
    between = {"tests": [{"type": "superiority", "arm": "High", "versus": "Low"}]}
    for scenario, name in (("planned", "main"), ("jump_to_reference", "jump")):
        rows = trialgap.analyse(DATA, TRIAL, {name: analyses[name] | between}).estimates
        rows = rows.set_index(["arm", "versus"]).sort_index()
        high, low = rows.loc["High", "Placebo"], rows.loc["Low", "Placebo"]
        rho = (high.se**2 + low.se**2 - rows.se["High", "Low"] ** 2) / (2 * high.se * low.se)
        law = stats.multivariate_t(shape=[[1, rho], [rho, 1]], df=low.df)
        expected = 1 - law.cdf([low.estimate / low.se] * 2, maxpts=100_000, random_state=1)
        assert cell(results, scenario, "H2").adjusted_p_value == pytest.approx(expected, abs=1e-5)


def test_retention_is_claimed_only_with_assay_sensitivity():
    analyses = {"main": IMPUTED | {"endpoint": "sleep", "tests": [THREE_ARM | {"retention": 0.5}]}}
    results = run(analyses, {"analysis": "main", "test": "retention"})
    assert p_of(results, test="retention") < 0.025 < p_of(results, test="assay_sensitivity")
    assert cell(results, "planned").p_value == p_of(results, test="assay_sensitivity")


def test_equivalence_contrasts_and_trends_are_claims_too():
    tests = [
        {"type": "equivalence", "arm": "High", "versus": "Low", "margin": 1},
        {"type": "superiority", "arm": "pooled"},
        {"type": "trend", "doses": {"Placebo": 0, "Low": 1, "High": 2}},
        {"type": "any_difference"},
    ]
    keys = {"tests": tests, "contrasts": {"pooled": {"Low": 0.5, "High": 0.5, "Placebo": -1}}}
    hypotheses = [{"analysis": "main", "test": test["type"]} for test in tests]
    results = run({"main": MMRM | keys, "jump": J2R}, *hypotheses, procedure="hochberg")
    expected = trialgap.analyse(DATA, TRIAL, {"main": MMRM | keys, "jump": J2R | keys}).tests
    assert results.multiplicity.p_value.tolist() == expected.p_value.tolist()
    assert results.notes.text.str.contains("more alike, which favours H1").any()


def test_a_test_with_no_variance_stops_the_sequence_and_says_so():
    data = DATA.assign(sleep=(DATA.arm == "High") * 1.5 + (DATA.arm == "Low") * 0.5)
    analyses = {"main": MMRM, "flat": {"endpoint": "sleep", "method": "complete_case"}}
    results = run(analyses, HIGH | {"analysis": "flat"}, HIGH, data=data)
    assert results.multiplicity.reject.tolist() == [False, False]
    assert results.multiplicity.adjusted_p_value.isna().tolist() == [True, False]
    assert results.notes.text.str.contains("H1 cannot be tested").any()


@pytest.mark.parametrize(
    ("make", "kind", "main", "keys"),
    [
        (counts, COUNT, "negative_binomial", {}),
        (times, TIME, "cox", {}),
        (times, TIME, "kaplan_meier", {"estimands": {"survival": 0.8}}),
    ],
)
def test_counts_and_times_have_scenarios_and_tipping_points(make, kind, main, keys):
    data = make(ratios=(1, 0.5, 0.4)).reset_index(names="id")
    trial = {"subject": "id", "arm": "arm", "control": "A", **kind}
    imputed = {"method": "multiple_imputation", "imputations": 10, **keys}
    analyses = {"main": {"method": main, **keys}, "imputed": imputed}
    hypotheses = {arm: {"analysis": "main", "arm": arm} for arm in "BC"}
    family = {"doses": {"procedure": "dunnett", "hypotheses": hypotheses}}
    results = trialgap.analyse(data, trial, analyses, multiplicity=family)
    table = results.multiplicity
    assert table.p_value.tolist() == results.tests.p_value.tolist()
    assert (table.adjusted_p_value / table.p_value).between(1.5, 2).all()
    root = results.details["claim_tipping_points"].dropna(subset="tipping_point").iloc[0]
    shifted = {"imputed": imputed | {"delta": {root.varied_arm: root.tipping_point}}}
    tipped = trialgap.analyse(data, trial, shifted)
    # Imputed events come and go one at a time, so the p-value moves in steps.
    assert p_of(tipped, arm=root.arm) == pytest.approx(root.local_alpha, rel=0.1)


GRAPH, DUNNETT = {"procedure": "graph"}, {"procedure": "dunnett"}
MARGINS = [{"type": "non_inferiority", "margin": margin} for margin in (0.2, 0.3)]
EQUIVALENCE = [{"type": "equivalence", "margin": 1}]
HIERARCHICAL = [THREE_ARM | {"retention": 0.5, "procedure": "hierarchical"}]


@pytest.mark.parametrize(
    ("settings", "hypotheses", "keys", "message"),
    [
        (
            {},
            [{"analysis": "main"}],
            {},
            r"claims.hypotheses.H1: .*ambiguous.*`arm` \('High', 'Low",
        ),
        ({"at": "all"}, [HIGH], {}, r"ambiguous.*`visit` \('4', '8'\)"),
        ({"tests": MARGINS}, [HIGH], {}, r"ambiguous.*`margin` \('0.2', '0.3'\)"),
        ({"assumptions": ["mar", "washout"]}, [HIGH], {}, "ambiguous. Add its `assumption`"),
        ({}, [HIGH | {"assumption": "washout"}], {}, "has no assumption 'washout'"),
        ({}, [HIGH | {"analysis": "mian"}], {}, "Did you mean 'main'"),
        ({}, [HIGH | {"test": "equivalence"}], {}, "no test 'equivalence'"),
        ({}, [HIGH | {"estimand": "responder"}], {}, "no estimand 'responder'"),
        ({}, [HIGH, HIGH | {"visit": 8}], {}, "H2: it is the same test as 'H1'"),
        ({}, [HIGH | {"weight": 1}], {}, "does not use"),
        ({}, [HIGH], {"step_down": True}, "no effect"),
        ({}, [HIGH | {"weight": 0.6}, LOW | {"weight": "1/2"}], GRAPH, "weights add up to 1.1"),
        ({}, [HIGH | {"weight": -1}], GRAPH, "H1.weight"),
        ({}, [HIGH | {"weight": 1}, LOW], GRAPH, "'H2' could never be tested"),
        ({}, [HIGH | {"weight": 1, "passes_to": {"H1": 1}}], GRAPH, "to itself"),
        ({}, [HIGH | {"weight": 1, "passes_to": {"H3": 1}}], GRAPH, "'H3', which is not listed"),
        ({}, [HIGH | {"passes_to": {"H2": 1, "H3": 0.5}}, LOW, LOW], GRAPH, "add up to 1.5"),
        ({}, [HIGH, LOW | {"analysis": "other"}], DUNNETT, "is not known"),
        ({"at": "all"}, [HIGH | {"visit": 4}, LOW | {"visit": 8}], DUNNETT, "with one visit"),
        ({"tests": EQUIVALENCE}, [HIGH, LOW], DUNNETT, "`dunnett` takes only"),
        ({"tests": HIERARCHICAL}, [HIGH | {"test": "retention"}], {}, "in its own way"),
    ],
)
def test_a_faulty_family_is_refused_before_any_fit(
    settings, hypotheses, keys, message, monkeypatch
):
    monkeypatch.delattr("trialgap.api.run_analysis")
    with pytest.raises(trialgap.TrialgapError, match=message):
        run({"main": IMPUTED | settings, "other": MMRM}, *hypotheses, **keys)
