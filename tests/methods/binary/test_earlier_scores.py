from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from tests.support import contrasts, finished, make_trial, table
from trialgap.methods.binary import binary_imputation
from trialgap.simulation.calibration.premises import premises_of

CORRELATION = 0.8 ** np.abs(np.subtract.outer(range(4), range(4)))


def thresholded(scores, seen):
    arm, scores = np.arange(len(scores)) % 2, np.where(seen, scores, np.nan)
    return make_trial(np.where(seen, scores >= 0, np.nan), arm, binary=True, scores=scores)


def low_scores_leave(size, *, gaps=0.0, ceiling=np.inf):
    """The trial, and its rate before anything went missing."""
    rng = np.random.default_rng(1)
    scores = np.minimum(rng.multivariate_normal(np.zeros(4), CORRELATION, size), ceiling)
    seen, last, stays = rng.random((size, 4)) >= gaps, np.zeros(size), np.ones(size, dtype=bool)
    for visit in (1, 2, 3):
        last = np.where(seen[:, visit - 1], scores[:, visit - 1], last)
        stays &= rng.random(size) > expit(-2 - 1.5 * last)
        seen[:, visit] &= stays
    return thresholded(scores, seen), (scores[:, 3] >= 0).mean()


def run(trial, **settings):
    return finished(trial, method="multiple_imputation", imputations=10, **settings)


@pytest.mark.parametrize("kind", [{}, {"gaps": 0.2}, {"ceiling": 0.0}])
def test_scores_remove_the_bias_that_successes_alone_leave(kind):
    trial, rate = low_scores_leave(20_000, **kind)
    informed, blind = (
        table(run(one), "estimates").estimate[:2].mean()
        for one in (trial, replace(trial, scores=None))
    )
    assert informed == pytest.approx(rate, abs=0.009)
    assert blind > rate + 0.02


def test_the_scores_unit_and_direction_change_no_draw():
    trial, _ = low_scores_leave(120, gaps=0.1)
    turned = replace(trial, scores=500 - 1e4 * trial.scores, higher_is_better=False)
    assumptions = ["mar", "jump_to_reference", "copy_reference"]
    first, second = (run(one, assumptions=assumptions).earlier.cubes for one in (trial, turned))
    np.testing.assert_allclose(first["chances"].values, second["chances"].values, atol=1e-8)
    np.testing.assert_array_equal(first["imputed"].values, second["imputed"].values)


def test_reference_based_chances_are_those_of_the_normal_model():
    rng, size, gain = np.random.default_rng(2), 20_000, 1.0
    treated = np.arange(size) % 2 == 1
    scores = rng.multivariate_normal(np.zeros(4), CORRELATION, size) + gain * treated[:, None]
    leaves = treated & (rng.random(size) < expit(-scores[:, 1]))
    trial = thresholded(scores, ~leaves[:, None] | (np.arange(4) < 2))
    view = run(trial, assumptions=["jump_to_reference", "copy_reference"])
    found = view.earlier.cubes["chances"].values.mean(axis=(1, 2, 3))
    for chances, lead in zip(found, (gain, 0.0), strict=True):
        expected = stats.norm.cdf(0.64 * (scores[leaves, 1] - lead) / np.sqrt(1 - 0.64**2))
        assert np.abs(chances - expected).mean() < 0.012


def test_the_report_and_calibration_say_what_is_used():
    view = run(low_scores_leave(100)[0])
    assert "the earlier scores" in binary_imputation.describe(view)
    assert "score at 3" in set(table(view, "logistic_models").term)
    assert "no scores" in next(premises_of(view)).description
    assert np.isfinite(contrasts(view).se).all()
