import numpy as np
import pytest
from scipy import stats

from trialgap.imputation.assumptions import ASSUMPTIONS, Anchors, Normal
from trialgap.imputation.conditional import condition

OWN, REFERENCE = stats.wishart(8, np.eye(4) + 1).rvs(2, random_state=0)
ANCHORS = Anchors(
    own=Normal(np.array([[[1.0, 3, 6, 10]]]), OWN[None]),
    reference=Normal(np.array([[[0.0, 1, 2, 4]]]), REFERENCE[None]),
    unchanged=np.array([-5.0]),
    fresh=Normal(np.array([[[-7.0]]]), np.array([[[9.0]]])),
)


@pytest.mark.parametrize(
    ("name", "from_third_visit", "from_the_start"),
    [
        ("mar", [1, 3, 6, 10], [1, 3, 6, 10]),
        ("jump_to_reference", [1, 3, 2, 4], [0, 1, 2, 4]),
        ("copy_reference", [0, 1, 2, 4], [0, 1, 2, 4]),
        ("copy_increments", [1, 3, 4, 6], [0, 1, 2, 4]),
        ("last_mean_carried_forward", [1, 3, 3, 3], [-5] * 4),
        ("return_to_baseline", [1, 3, -7, -7], [-7] * 4),
    ],
)
def test_means(name, from_third_visit, from_the_start):
    assert ASSUMPTIONS[name](ANCHORS, 2).mean[0, 0].tolist() == from_third_visit
    assert ASSUMPTIONS[name](ANCHORS, 0).mean[0, 0].tolist() == from_the_start


@pytest.mark.parametrize("name", ["jump_to_reference", "copy_increments"])
def test_the_future_given_the_past_has_the_reference_arms_covariance(name):
    covariance = ASSUMPTIONS[name](ANCHORS, 2).covariance[0]
    np.testing.assert_allclose(covariance[:2, :2], OWN[:2, :2])
    np.testing.assert_allclose(np.linalg.inv(covariance)[2:], np.linalg.inv(REFERENCE)[2:])


def test_return_to_baseline_ignores_the_subjects_outcomes():
    law = ASSUMPTIONS["return_to_baseline"](ANCHORS, 2)
    assert np.ravel(condition(law, np.array([[40.0, 2, 30, np.nan]]), np.eye(4)[3])).tolist() == [
        -7,
        3,
    ]


def test_conditioning_gives_the_ratio_of_joint_densities():
    outcome = np.array([[2.0, np.nan, np.nan, 5.0]])
    mean, sd = np.ravel(condition(ANCHORS.own, outcome, np.eye(4)[2]))

    def density(visits, values):
        law = stats.multivariate_normal(ANCHORS.own.mean[0, 0, visits], OWN[np.ix_(visits, visits)])
        return law.pdf(values)

    for value in (-3, 4, 9):
        expected = density([0, 2, 3], [2, value, 5]) / density([0, 3], [2, 5])
        assert stats.norm.pdf(value, mean, sd) == pytest.approx(expected)
