"""What the report says of an endpoint, against numbers worked out here from the data."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests import follow_up_trials as followed
from tests.reporting.openings import endpoint, estimand, forests, scores, successes, verdicts
from tests.support import finished, make_trial, table
from trialgap.analysis.subgroups import run_subgroups
from trialgap.audit.privacy import without_figures
from trialgap.core.trial import Column, Events
from trialgap.reporting.forest import Axis
from trialgap.reporting.number_formats import Format
from trialgap.reporting.page import render_page
from trialgap.reporting.report_contents import ReportContents
from trialgap.reporting.terminal import key_results

COMPLETERS = {"method": "complete_case"}
IMPUTED = {"method": "conditional_mean", "covariates": ["start"], "tipping_point": {"points": 5}}
LABELS = {"arm_labels": {"B": "Drug", "A": "Placebo"}}


def last_outcomes(trial):
    """The control's, then the other arm's."""
    seen = trial.observed[:, -1]
    return [trial.outcome[seen & (trial.arm == arm), -1] for arm in (0, 1)]


def amounts(pattern, text):
    return [float(found.replace("−", "-")) for found in re.search(pattern, text).groups()]


def test_the_result_is_in_words_and_units():
    trial = scores()
    placebo, high = last_outcomes(trial)
    lower, upper = stats.ttest_ind(high, placebo, equal_var=False).confidence_interval()
    [(tone, text)] = verdicts(endpoint(trial, main=COMPLETERS))
    assert tone == "holds"
    assert text.startswith(
        "Superiority of High over Placebo is shown. Weight: the estimated mean at visit 12 is "
        f"{high.mean():.1f} kg in the High arm and {placebo.mean():.1f} kg in the Placebo arm. The "
        f"difference is {high.mean() - placebo.mean():.1f} kg (95% CI {lower:.1f} to {upper:.1f}; p"
    )
    assert text.endswith("Higher is better, so this favours High.")


@pytest.mark.parametrize(("effect", "higher_is_better"), [(-3, True), (3, False)])
def test_harm_is_said_first_even_where_non_inferiority_is_shown(effect, higher_is_better):
    trial = scores((0, effect), higher_is_better=higher_is_better)
    tests = [{"type": "non_inferiority", "margin": 8}]
    [(tone, text)] = verdicts(endpoint(trial, main=COMPLETERS | {"tests": tests}))
    assert tone == "harm"
    assert text.startswith(
        "High did worse than Placebo. Non-inferiority of High to Placebo within 8 kg is shown."
    )
    assert "favours Placebo" in text


def test_rates_and_their_margins_are_percentages():
    trial = successes()
    placebo, high = (100 * values.mean() for values in last_outcomes(trial))
    tests = [{"type": "equivalence", "margin": 0.125, "alpha": 0.05}]
    [(_, text)] = verdicts(endpoint(trial, main=COMPLETERS | {"tests": tests}))
    assert "within ±12.5 percentage points is not shown" in text
    assert f"{high:.1f}% in the High arm and {placebo:.1f}% in the Placebo arm" in text
    assert f"The difference is {high - placebo:.1f} percentage points" in text
    assert "goes with the 90% CI" in text


def test_a_good_event_turns_the_hazard_ratio_round():
    frame = followed.times()
    said = [
        verdicts(endpoint(followed.read(frame, followed.TIME, **keys), main={"method": "cox"}))[0]
        for keys in (LABELS, LABELS | {"better": "lower"})
    ]
    assert [tone for tone, _ in said] == ["holds", "harm"]
    assert "Lower is better, so this favours Drug. The log-rank test decides" in said[0][1]
    assert "Higher is better, so this favours Placebo" in said[1][1]


def test_doses_come_in_the_plans_order_with_their_trend_and_f_test():
    tests = [{"type": "trend", "doses": {"1": 0, "2": 1, "3": 2}}, {"type": "any_difference"}]
    main = {"method": "mmrm", "at": ["average"], "tests": [*tests, {"type": "superiority"}]}
    said = [text for _, text in verdicts(endpoint(scores((0, -2, -4)), main=main))]
    assert [text.split(".")[0] for text in said] == [
        "A difference between some of the arms is shown",
        "High did worse than Placebo",
        "Low did worse than Placebo",
        "Outcomes worsen with the dose",
    ]
    assert all("mean averaged over all visits" in text for text in said)


def test_retention_waits_for_assay_sensitivity():
    test = {"type": "three_arm", "placebo": "1", "experimental": "2", "reference": "3"}
    main = COMPLETERS | {"tests": [test | {"retention": 0.5}]}
    said = verdicts(endpoint(scores((0, 4, -1)), main=main))
    [retention] = [text for _, text in said if "Retention" in text]
    assert "Retention by Low of 50% of the effect of High is not shown" in retention
    assert "first needs High to beat Placebo" in retention


def test_sensitivity_analyses_are_put_to_the_primary_test():
    main = {"method": "mmrm", "tests": [{"type": "non_inferiority", "margin": 2}]}
    harsh = {"method": "conditional_mean", "delta": {"2": -15}, "label": "Harsh"}
    roles = {"main": "primary", "mild": "sensitivity", "harsh": "sensitivity"}
    roles["aside"] = "supplementary"
    contents = endpoint(scores((0, 0)), roles, main=main, mild=COMPLETERS, harsh=harsh, aside=harsh)
    assert not table(contents.analyses[1], "tests").reject.any()  # of superiority
    tone, text = verdicts(contents)[1]
    assert tone == "mixed"
    assert "lost in 1 of 2 sensitivity analyses: missing at random, with a delta (“Harsh”)" in text
    [(_, bars)] = forests(contents)[0].groups
    assert [bar.marked for bar in bars] == [False, False, True]
    assert [bar.positions[0] > bar.margins[0] for bar in bars] == [True, True, False]


@pytest.mark.parametrize("higher_is_better", [True, False])
def test_the_stated_worsening_is_what_tips_the_test(higher_is_better):
    sign = 1 if higher_is_better else -1
    trial = scores((0, 3 * sign), higher_is_better=higher_is_better)
    text = verdicts(endpoint(trial, main=IMPUTED))[-1][1]
    lost, worse, times, sd = amounts(
        r"lost if the (\d+) .* High arm .* did (\S+) kg worse.* is (\S+) times .*SD \((\S+)",
        text,
    )
    assert lost == np.isnan(trial.outcome[trial.arm == 1, -1]).sum()
    groups = last_outcomes(trial)
    squares = sum(((values - values.mean()) ** 2).sum() for values in groups)
    assert sd == round(math.sqrt(squares / (sum(map(len, groups)) - 2)), 1)
    assert times == pytest.approx(worse / sd, abs=0.1)
    for step, shown in ((-0.1, True), (0.1, False)):
        shifted = finished(trial, **IMPUTED, delta={"2": -sign * (worse + step)})
        assert table(shifted, "tests").reject.item() == shown


def test_a_shift_of_logs_is_a_percentage():
    trial = scores()
    start = Column(np.log(trial.columns["start"].values))
    trial = replace(trial, outcome=np.log(trial.outcome), scale="log", columns={"start": start})
    result, tipping = verdicts(contents := endpoint(trial, main=IMPUTED))
    assert "geometric mean" in result[1]
    delta = table(contents.primary, "tipping_points").query("varied_arm == '2'").tipping_point
    assert f"did {100 * (1 - math.exp(delta.item())):.0f}% worse" in tipping[1]


def test_a_shift_in_odds_is_shown_on_the_arms_own_rate():
    trial = successes(effects=(0, 2))
    main = {"method": "multiple_imputation", "imputations": 20, "tipping_point": {"points": 5}}
    text = verdicts(endpoint(trial, main=main))[-1][1]
    odds, before, after = amounts(r"High arm .* had (\S+) times .* the (\d+)% .* into (\d+)%", text)
    rate = last_outcomes(trial)[1].mean()
    assert before == round(100 * rate)
    assert after / (100 - after) == pytest.approx(odds * rate / (1 - rate), rel=0.03)


def test_gamma_is_read_as_worse_outcomes_going_missing():
    """A higher score is worse here, and a negative gamma makes higher scores go missing."""
    trial = scores((0, -3), higher_is_better=False)
    main = {"method": "nonignorable", "gamma": 0, "tipping_point": {"vary": {"2": [-1, 1]}}}
    contents = endpoint(trial, main=main)
    gamma = table(contents.primary, "tipping_points").tipping_point.item()
    sd, odds = amounts(r"one SD \((\S+) kg\) worse meant (\S+) times", verdicts(contents)[-1][1])
    assert gamma < 0
    assert math.log(odds) == pytest.approx(-gamma * sd, rel=0.02)


def test_the_estimand_claims_treatment_policy_only_with_outcomes_after_the_event():
    trial = scores()
    gone = ~trial.observed[:, -1]
    rescued = ~gone & (np.arange(160) % 9 == 0)
    reason = np.select([gone, rescued], [0, 1], -1)
    events = Events(np.where(reason < 0, 3, 2), reason, ("Moved", "Rescue"))
    main = {"method": "mmrm", "after_event": {"Rescue": "discard"}}
    stated = estimand(endpoint(replace(trial, events=events), main=main))
    assert stated["Treatment"] == "High, against Placebo."
    assert stated["Endpoint"] == "Weight (kg) at visit 12; higher is better."
    kept, discarded = stated["Intercurrent events"].split("\n")
    assert kept.startswith(f"Moved ({gone.sum()} subjects): nothing was observed after it")
    assert discarded.startswith(f"Rescue ({rescued.sum()} subjects): hypothetical strategy")
    assert stated["Missing outcomes"].startswith(f"{(gone | rescued).sum()} of 160 subjects")


def test_labels_replace_the_datas_codes_on_the_page_in_figures_and_in_the_terminal():
    trial = scores(arms=("CODE_A", "CODE_B"), arm_labels={"CODE_B": "High", "CODE_A": "Placebo"})
    imputed = IMPUTED | {"assumptions": ["jump_to_reference"], "delta": {"CODE_B": -1}}
    trial = replace(
        trial, columns=trial.columns | {"sex": Column(np.arange(160.0) // 3 % 2, ("f", "m"))}
    )
    main = {"method": "mmrm", "subgroups": ["sex"]}
    weight = endpoint(trial, main=main, imputed=imputed, completers=COMPLETERS)
    first = weight.analyses[0]
    weight.analyses[0] = replace(first, earlier=first.earlier + run_subgroups(first))
    contents = ReportContents("Title", 1, False, [weight], weight.analyses)
    page = render_page(contents)
    for text in (page.html, *page.figures.values(), "\n".join(key_results(contents))):
        assert "CODE_" not in re.sub('base64,[^"]*', "", text)
    assert page.html.index("High (n") < page.html.index("Placebo (n")
    assert "sex (interaction p" in page.html
    private = without_figures(page.html.encode()).decode()
    assert "base64," not in private
    assert "sex (interaction p" not in private
    assert "Estimate (95% CI)" in private


@pytest.mark.parametrize("measure", ["difference", "ratio"])
def test_an_unbounded_interval_runs_to_the_edge_of_a_forest(measure):
    least = 0.0 if measure == "ratio" else -math.inf
    rows = pd.DataFrame({"lower": [least, 2], "estimate": [3, 4], "upper": [math.inf, 8]})
    rows = rows.assign(measure=measure).to_dict("records")
    axis = Axis(rows, [], Format(1))
    assert axis.places(rows[0])[::2] == (0, 1)
    lower, estimate, upper = axis.places(rows[1])
    assert (upper - estimate) / (estimate - lower) == pytest.approx(1 if measure == "ratio" else 2)
    assert (axis.place(axis.null), f"{axis.null:g}") in axis.ticks()


def test_a_contrast_is_set_beside_only_the_arms_that_it_weighs():
    plan = COMPLETERS | {"contrasts": {"top": {"3": 1, "1": -1, "2": 0}}}
    text = verdicts(endpoint(scores((0, 1, 3)), main=plan))[2][1]
    assert re.findall(r"in the (\w+) arm", text) == ["High", "Placebo"]


def test_a_shift_is_not_measured_in_an_effect_of_nothing():
    twice = np.tile(scores().outcome[:80], (2, 1))
    twice[80:] = twice[80:][::-1] * (1 + 1e-14)
    same = make_trial(twice, np.repeat([0, 1], 80))
    text = verdicts(endpoint(same, main={"method": "conditional_mean", "tipping_point": True}))[-1]
    assert "times the outcome's SD" in text[1]
    assert "estimated difference" not in text[1]


def test_a_label_with_capitals_of_its_own_can_start_a_sentence():
    trial = scores((0, -3), arm_labels={"2": "mRNA-1", "1": "Placebo"})
    assert verdicts(endpoint(trial, main=COMPLETERS))[0][1].startswith("mRNA-1 did worse")


def test_a_stratified_difference_is_not_passed_off_as_that_of_the_two_rates():
    trial = successes()
    trial = replace(trial, columns={"site": Column(np.arange(160.0) % 3, ("a", "b", "c"))})
    keys = COMPLETERS | {"adjust": "mantel_haenszel", "strata": "site"}
    [(_, text)] = verdicts(endpoint(trial, main=keys))
    assert "The difference within strata is" in text
