"""Real trials, against rbmi 1.6 and against Liu et al."""

from pathlib import Path

import numpy as np
import pytest

from tests.support import contrasts, finished
from trialgap.config.plan import load_plan
from trialgap.config.trial_settings import TrialSettings
from trialgap.ingest import load_trial

STUDY = Path(__file__).parents[3] / "studies" / "antidepressant" / "config.yaml"

# rbmi: method_condmean(type = "jackknife"), BASVAL*VISIT + THERAPY*VISIT, ancova on BASVAL.
JACKKNIFE = {
    "mar": (-2.801773, 1.106725, 0.011355),
    "jump_to_reference": (-2.125534, 0.858139, 0.013253),
    "copy_reference": (-2.370717, 0.981087, 0.015674),
    "copy_increments": (-2.449128, 1.000804, 0.014399),
    "last_mean_carried_forward": (-2.513879, 1.029086, 0.014573),
}


@pytest.fixture(scope="module")
def antidepressant(shared_data):
    path = shared_data("antidepressant.csv")
    settings = TrialSettings(
        path=path.name,
        subject="PATIENT",
        arm="THERAPY",
        control="PLACEBO",
        visit="VISIT",
        outcome="CHANGE",
        baseline="BASVAL",
        change_from_baseline=True,
        better="lower",
    )
    return load_trial(settings, path.parent)


@pytest.fixture(scope="module")
def study(shared_data):
    path, plan = shared_data("hamd_high_dropout.sas7bdat"), load_plan(STUDY)
    trial = load_trial(
        plan.trials["depression"].model_copy(update={"path": path.name}), path.parent
    )

    def contrasts_of(name):
        settings = plan.analyses[name].model_dump(mode="json", exclude={"trial"})
        settings["estimands"] = settings["estimands"][:2]  # The curves take most of the time.
        rows = contrasts(finished(trial, seed=plan.seed, **settings))
        return rows.query("estimand == 'mean'"), rows.query("estimand == 'responder'")

    return contrasts_of


def test_conditional_mean_matches_rbmi(antidepressant):
    view = finished(
        antidepressant, method="conditional_mean", covariates="BASVAL", assumptions=list(JACKKNIFE)
    )
    found = contrasts(view)[["estimate", "se", "p_value"]]
    np.testing.assert_allclose(found, list(JACKKNIFE.values()), atol=2e-4)


def test_delta_matches_rbmi(antidepressant):
    view = finished(
        antidepressant, method="conditional_mean", covariates="BASVAL", delta={"DRUG": 2}
    )
    found = contrasts(view)[["estimate", "se", "p_value"]]
    np.testing.assert_allclose(found, [[-2.319051, 1.116852, 0.037855]], atol=2e-4)


def test_multiple_imputation_matches_rbmi_within_monte_carlo_error(antidepressant):
    """rbmi: method_approxbayes(n_samples = 500), whose error is about that of our 500."""
    view = finished(
        antidepressant,
        method="multiple_imputation",
        covariates="BASVAL",
        assumptions=["mar", "jump_to_reference"],
        imputations=500,
    )
    found, allowed = contrasts(view), 3 * np.sqrt(2)
    assert (abs(found.estimate - [-2.803186, -2.120517]) < allowed * found.estimate_mc_se).all()
    assert (abs(found.se - [1.103268, 1.127233]) < allowed * found.se_mc_se).all()
    assert found.estimate_mc_se.between(0.01, 0.03).all()


@pytest.mark.parametrize("name", ["exact", "distributional"])
def test_the_papers_analysis(study, name):
    """The estimates come from an independent prototype, the standard errors from the paper."""
    means, responders = study(name)
    for found, expected in (
        (means, [-2.4847, -1.8070, -1.2898, -0.8139]),
        (responders, [0.1590, 0.1290, 0.1307, 0.0842]),
    ):
        assert (abs(found.estimate - expected) < 1e-4 + 3 * found.estimate_mc_se).all()
    np.testing.assert_allclose(means.se, [1.11, 0.82, 0.96, 1.07], rtol=0.15)
    np.testing.assert_allclose(responders.se, [0.0689, 0.0595, 0.0654, 0.0674], rtol=0.15)


def test_the_papers_comparator(study):
    means, responders = study("rubin")
    np.testing.assert_allclose(means.se, [1.06, 1.07, 1.10, 1.08], rtol=0.15)
    np.testing.assert_allclose(responders.se, [0.0748, 0.0744, 0.0694, 0.0717], rtol=0.15)
