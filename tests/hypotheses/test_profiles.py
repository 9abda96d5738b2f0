from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from trialgap.core.record import ArmEstimates
from trialgap.hypotheses.differences import linear_inference
from trialgap.hypotheses.fieller import fieller
from trialgap.hypotheses.profiles import SCORES, confidence_curve


def record_of(means, below, above):
    """Arms whose limits lie z × `below` under the estimate and z × `above` over it."""
    curves = [
        confidence_curve(mean - SCORES * down, mean + SCORES * up)
        for mean, down, up in zip(means, below, above, strict=True)
    ]
    covariance = np.diag(np.maximum(below, above) ** 2)
    return ArmEstimates(np.array(means), covariance, np.ones(len(means)), profile=np.stack(curves))


@pytest.mark.parametrize("seed", range(5))
def test_two_piece_normal_arms_have_a_closed_form(seed):
    rng = np.random.default_rng(seed)
    means, weights, (below, above) = *rng.normal(size=(2, 5)), rng.uniform(0.1, 2, (2, 5))
    weights[seed] = 0
    found = linear_inference(record_of(means, below, above), weights)
    falls = np.linalg.norm(weights * np.where(weights > 0, below, above))
    rises = np.linalg.norm(weights * np.where(weights > 0, above, below))
    distances = np.subtract(found.bounds(0.025), weights @ means)
    np.testing.assert_allclose(distances, [-1.959964 * falls, 1.959964 * rises], rtol=1e-3)
    for z in (0.01, 3.0, 1e4):
        assert found.statistic(weights @ means - z * falls) == pytest.approx(z, rel=1e-3)
        assert found.statistic(weights @ means + z * rises) == pytest.approx(-z, rel=1e-3)


def test_curved_limits_give_the_profile_likelihood_interval():
    """Two lognormal arms, against a direct search along the constraint."""
    curves = [confidence_curve(m * np.exp(-SCORES / 2), m * np.exp(SCORES / 2)) for m in (3, 1)]
    record = ArmEstimates(np.array([3.0, 1.0]), np.eye(2), np.ones(2), profile=np.stack(curves))
    found = linear_inference(record, np.array([1.0, -1.0]))
    for null in (-1.0, 0.0, 6.0):
        least = optimize.minimize_scalar(
            lambda x, null=null: 4 * (np.log((x + null) / 3) ** 2 + np.log(x) ** 2),
            bounds=(max(-null, 0) + 1e-6, 20),
        )
        assert abs(found.statistic(null)) == pytest.approx(np.sqrt(least.fun), rel=2e-3)
    assert [found.statistic(end) for end in found.bounds(0.05)] == pytest.approx(
        [1.644854, -1.644854]
    )


NUMERATOR, DENOMINATOR = np.array([[-1.0, 0, 1], [-1.0, 1, 0]])


@pytest.mark.parametrize("means", [[0, 4, 3], [0, 0.5, 6], [0, 0.5, 0.5]])
def test_symmetric_arms_give_fiellers_set(means):
    record = record_of(means, [0.5, 0.7, 0.9], [0.5, 0.7, 0.9])
    found, expected = (
        fieller(one, NUMERATOR, DENOMINATOR, 0.025)
        for one in (record, replace(record, profile=None))
    )
    assert (found.lower, found.upper) == pytest.approx((expected.lower, expected.upper), abs=3e-3)
    assert (found.excluded or ()) == pytest.approx(expected.excluded or (), rel=3e-3)


@pytest.mark.parametrize("seed", range(12))
def test_the_retained_fractions_are_those_that_the_test_keeps(seed):
    rng = np.random.default_rng(seed)
    record = record_of(rng.normal([0, 2, 2]), *np.exp(rng.uniform(-2, 1, (2, 3))))
    ratio = fieller(record, NUMERATOR, DENOMINATOR, 0.025)
    low, high = ratio.excluded or (0, 0)
    for theta in np.tan(np.linspace(-1.55, 1.55, 40)):
        statistic = linear_inference(record, NUMERATOR - theta * DENOMINATOR).statistic(0.0)
        inside = ratio.lower < theta < ratio.upper and not low < theta < high
        assert inside == (abs(statistic) < 1.959964)


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_a_limit_that_rests_on_the_null_does_not_reject_it(sign):
    """The first arm's lower limit stays at the other's estimate from z = 1 to z = 3."""
    reach = np.interp(SCORES, [0, 1, 3, 400], [0, 2, 2, 800])
    curves = [confidence_curve(6 - reach, 6 + reach), confidence_curve(*[4 + 0 * SCORES] * 2)]
    record = ArmEstimates(np.array([6.0, 4.0]), np.eye(2), np.ones(2), profile=np.stack(curves))
    found = linear_inference(record, sign * np.array([1.0, -1.0]))
    assert 0 in found.bounds(0.025)
    assert found.statistic(0) == pytest.approx(sign)
