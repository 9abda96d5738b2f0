import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog, minimize

from trialgap.models.least_squares import ScaledDesign
from trialgap.models.likelihood_weights import ARTIFICIAL_DISTANCE, Constraints, solve_weights


def solve(points, target, counts=None, fitted=1):
    """Weights for (subjects, k) points, of which the last `fitted` columns count as refitted."""
    counts = np.ones((1, len(points))) if counts is None else counts
    shared = points.shape[1] - fitted
    matrix = np.column_stack([np.ones(len(points)), points[:, :shared]])
    fixed = ScaledDesign(matrix, np.zeros(shared + 1), np.ones(shared + 1))
    refitted = np.tile(points[:, shared:].T, (len(counts), 1, 1))
    targets = np.tile([1.0, *target], (len(counts), 1))
    return solve_weights(Constraints(fixed, refitted), targets, counts)


def primal_by_scipy(gaps):
    n = len(gaps)
    system, wanted = np.vstack([np.ones(n), gaps.T]), np.eye(gaps.shape[1] + 1)[0]
    return minimize(
        lambda p: -np.log(p).mean(),
        np.full(n, 1 / n),
        jac=lambda p: -1 / (n * p),
        method="SLSQP",
        bounds=[(1e-9, 1)] * n,
        constraints={"type": "eq", "fun": lambda p: system @ p - wanted},
        options={"ftol": 1e-15, "maxiter": 500},
    ).x


@pytest.fixture
def points():
    return np.random.default_rng(2).normal(size=(20, 3))


@pytest.mark.parametrize("fitted", [0, 1, 3])
def test_weights_solve_the_primal_problem(points, fitted):
    target = np.array([0.3, -0.2, 0.1])
    found = solve(points, target, fitted=fitted)
    assert not found.augmented[0]
    assert_allclose(found.weights[0], primal_by_scipy(points - target), atol=1e-6)
    assert_allclose(found.weights[0] @ points, target, atol=1e-12)


def test_the_fallback_is_used_exactly_when_a_linear_programme_is_infeasible(points):
    counts = np.random.default_rng(3).multinomial(20, np.full(20, 0.05), 120).astype(float)
    target = 0.3 * points.mean(axis=0) + 0.7 * points[points[:, 0].argmax()]
    found = solve(points, target, counts)
    feasible = [
        linprog(np.zeros(len(z)), A_eq=np.c_[np.ones(len(z)), z].T, b_eq=[1, *target]).success
        for z in (points[row > 0] for row in counts)
    ]
    assert 10 < sum(feasible) < 110
    assert (~found.augmented).tolist() == feasible
    assert_allclose(found.weights.sum(axis=1), 1)
    assert_allclose(found.weights[feasible] @ points - target, 0, atol=1e-9)


@pytest.mark.parametrize("target", [[0.3, -0.2, 0.1], [4.0, 0, 0]])
def test_counts_act_as_repeated_subjects_and_absent_ones_play_no_part(points, target):
    counts = np.arange(20) % 3
    points[0] = -50 * np.array(target)  # would make 1 + λ'U negative, or sit beyond the hull
    points[3] = 50 * np.array(target)
    rows = np.repeat(np.arange(20), counts)
    expected = np.bincount(rows, solve(points[rows], target).weights[0], minlength=20)
    assert_allclose(solve(points, target, counts[None] * 1.0).weights[0], expected, atol=1e-12)


def test_the_fallback_is_the_papers_algorithm_2_renormalised(points):
    target = np.array([4.0, 1.0, 0.0])
    gaps = points - target
    mean = gaps.mean(axis=0)
    direction = mean / np.linalg.norm(mean)
    reach = ARTIFICIAL_DISTANCE / np.sqrt(direction @ np.linalg.solve(np.cov(gaps.T), direction))
    real = primal_by_scipy(np.vstack([gaps, -reach * direction, 2 * mean + reach * direction]))[:-2]
    found = solve(points, target)
    assert found.augmented[0]
    assert_allclose(found.weights[0], real / real.sum(), atol=1e-6)


def test_the_fallback_is_affine_invariant(points):
    target, mixing = np.array([4.0, 1.0, 0.0]), np.array([[2, 1, 0], [0, -3, 1], [1, 1, 0.5]])
    recoded = solve(points @ mixing + 5, target @ mixing + 5)
    assert_allclose(recoded.weights, solve(points, target).weights, atol=1e-10)


def test_a_target_on_the_edge_of_the_hull_takes_the_fallback():
    found = solve(np.array([[0.0], [0], [1], [2], [1]]), [0.0])
    assert found.augmented[0]
    assert (found.weights > 0.01).all()


@pytest.mark.parametrize(("target", "unmet"), [(0.6, False), (0.9, True)])
def test_a_redundant_constraint_is_dropped_and_flagged_if_it_cannot_be_met(points, target, unmet):
    found = solve(np.column_stack([points[:, 0], 2 * points[:, 0]]), [0.3, target])
    assert found.kept[0].tolist() == [True, True, False]
    assert found.unmet[0] == unmet
    assert_allclose(found.weights, solve(points[:, :1], [0.3]).weights)


@pytest.mark.parametrize("lost", [0, 1, 2])
def test_a_lost_levels_share_goes_to_the_others_by_their_sizes(lost):
    sizes, wanted = np.array([2, 3, 5]), np.array([0.3, 0.3, 0.4])
    level, left = np.repeat([0, 1, 2], sizes), sizes * (np.arange(3) != lost)
    design = ScaledDesign(
        np.column_stack([np.ones(10), level == 1, level == 2]), np.zeros(3), np.ones(3)
    )
    constraints = Constraints(design, np.empty((1, 0, 10)))
    found = solve_weights(constraints, np.array([[1, *wanted[1:]]]), 1.0 * (level != lost)[None])
    expected = (left > 0) * wanted + wanted[lost] * left / left.sum()
    assert_allclose(np.bincount(level, found.weights[0]), expected, atol=1e-9)
    assert found.unmet[0]


def test_a_replicate_without_subjects_fails_alone(points):
    found = solve(points, [0.1, 0, 0], np.array([np.zeros(20), np.ones(20)]))
    assert np.isnan(found.weights).any(axis=1).tolist() == [True, False]
    assert not found.augmented.any()
