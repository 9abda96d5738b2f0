import numpy as np
import pytest

from tests.models.test_response import arm_e
from trialgap.core.errors import FitError
from trialgap.models.response.arm_data import GAMMA_LIMIT, arm_data
from trialgap.models.response.equations import calibration, mean_score
from trialgap.models.response.kernel import Kernel
from trialgap.models.response.lockstep import Search, roots_of, solve_together, solved
from trialgap.models.response.response_fit import ResponseModel
from trialgap.models.response.roots import starting_values


def small_arm(seed, size=50, replicates=60):
    """So few are missing that many resamples have no root."""
    rng = np.random.default_rng(seed)
    weights = rng.multinomial(size, np.full(size, 1 / size), replicates).astype(float)
    return arm_data(*arm_e(rng, size, gamma=-0.1)), weights


def equations_of(fit, data, weights):
    if fit == "calibration":
        return calibration(data, weights, np.ones((len(weights), 1)))
    return mean_score(data, weights, Kernel(data, None, None).donors(weights, ~data.observed))


@pytest.mark.parametrize("fit", ["kernel", "calibration"])
def test_the_derivatives_are_those_of_the_values(fit):
    data, weights = small_arm(1, replicates=3)
    equations, rows = equations_of(fit, data, weights), np.arange(3)
    at = np.array([[1.2, 0.3, -0.8], [0.5, -1.0, 2.0], [2.0, 0.0, 0.0]])
    for column, nudge in enumerate(1e-6 * np.eye(3), start=1):
        change = equations(at - nudge, rows)[:, :, 0] - equations(at + nudge, rows)[:, :, 0]
        np.testing.assert_allclose(equations(at, rows)[:, :, column], change / 2e-6, atol=1e-7)


def one_try_at_a_time(equations, current, row):
    step, best, fraction = np.zeros_like(current), np.inf, 1.0
    for _ in range(100):
        tried = current + fraction * step
        (found,) = equations(tried[None], np.array([row]))
        size, inside = np.linalg.norm(found[:, 0]), abs(tried[-1]) <= GAMMA_LIMIT
        if size < best and inside:
            step = np.linalg.solve(found[:, 1:], found[:, 0])
            current, best, fraction, step = tried, size, 1.0, step / max(abs(step).max() / 2, 1)
            if best <= 1e-11:
                return current
        elif (fraction := fraction / 4) < (1 / 256 if inside else 1 / 16):
            break
    return np.full_like(current, np.nan)


@pytest.mark.parametrize("fit", ["kernel", "calibration"])
def test_trying_several_cuts_at_once_finds_the_roots_of_a_plain_search(fit):
    data, weights = small_arm(2)
    equations, rows = equations_of(fit, data, weights), np.arange(len(weights))
    start = starting_values(data, np.zeros(len(weights)))
    expected = np.array([one_try_at_a_time(equations, start[row], row) for row in rows])
    assert 0 < np.isnan(expected[:, 0]).sum() < len(rows)
    found = roots_of(Search(equations, start, rows, fixed_gamma=False))
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_a_fit_gives_the_same_bits_in_any_company():
    def fit(seed):
        data, weights = small_arm(seed, size=40 + seed)
        kernel, gamma = Kernel(data, None, None) if seed % 2 else None, 0.5 if seed == 3 else None
        model = ResponseModel(data, kernel, gamma)
        yield from model.fit()
        if seed == 2:
            raise FitError("refused")
        return (yield from model.refit(weights, starting_values(data, np.array([0.5]))[0]))

    earlier = FitError("refused earlier")
    first, *together = solve_together([earlier, *map(fit, range(6))])
    assert first is earlier
    assert str(together[2]) == "refused"
    for seed in (0, 1, 3, 4, 5):
        np.testing.assert_array_equal(together[seed], solved(fit(seed)))
    with pytest.raises(FitError, match="refused"):
        solved(fit(2))
