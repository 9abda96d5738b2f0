import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from trialgap.models.forward_selection import second_order, select_forward
from trialgap.models.least_squares import ScaledDesign, fit_least_squares


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    x = np.column_stack([np.ones(60), rng.normal(50, 4, (60, 5)), np.arange(60) < 2])
    y = x @ [3, 0.5, 0.1, 0.08, 0, 0, 1] + rng.normal(size=60)
    return x, y, rng.multinomial(60, np.full(60, 1 / 60), 25).astype(float)


def test_each_replicate_matches_statsmodels_even_when_it_loses_a_rare_column(data):
    x, y, weights = data
    weights[0, :2] = 0
    design = ScaledDesign.of(x)
    fit = fit_least_squares(design, y, weights)
    assert (fit.kept[:, -1] == weights[:, :2].any(axis=1)).all()
    for found, kept, row in zip(
        design.in_original_units(fit.coefficients), fit.kept, weights, strict=True
    ):
        assert_allclose(found[kept], sm.WLS(y, x[:, kept], row).fit().params, rtol=1e-8)


@pytest.mark.parametrize("lost", [0, 1, 2])
def test_a_lost_level_is_predicted_as_the_average_of_the_others(lost):
    level = np.repeat([0, 1, 2], [2, 3, 5])
    means = np.array([1.0, 4.0, 9.0])
    design = ScaledDesign.of(np.column_stack([np.ones(10), level == 1, level == 2]))
    fit = fit_least_squares(design, means[level], 1.0 * (level != lost)[None])
    expected = np.where(level == lost, means[level][level != lost].mean(), means[level])
    assert_allclose(design.matrix @ fit.coefficients[0], expected)


def test_a_replicate_without_subjects_keeps_no_column(data):
    x, y, weights = data
    weights[1] = 0
    for solver in (fit_least_squares, select_forward):
        assert solver(ScaledDesign.of(x), y, weights[:2]).kept.any(axis=1).tolist() == [True, False]


def forward_by_statsmodels(x, y):
    chosen = [0]
    while True:
        spare = [j for j in range(x.shape[1]) if j not in chosen and np.ptp(x[:, j])]
        p_values = {j: sm.OLS(y, x[:, [*chosen, j]]).fit().pvalues[-1] for j in spare}
        if not spare or min(p_values.values()) >= 0.05:
            return sorted(chosen)
        chosen.append(min(p_values, key=p_values.get))


@pytest.mark.parametrize(("spare", "replicates"), [(0, 25), (25, 4)])
def test_selection_is_repeated_on_each_resample(data, spare, replicates):
    x, y, weights = data
    x = np.hstack([x, np.random.default_rng(2).normal(size=(60, spare))])
    weights = weights[:replicates]
    design = ScaledDesign.of(x)
    fit = select_forward(design, y, weights)
    assert len({tuple(kept) for kept in fit.kept}) > 2
    for found, kept, row in zip(
        design.in_original_units(fit.coefficients), fit.kept, weights, strict=True
    ):
        rows = np.repeat(np.arange(60), row.astype(int))
        assert np.flatnonzero(kept).tolist() == forward_by_statsmodels(x[rows], y[rows])
        assert_allclose(found[kept], sm.OLS(y[rows], x[rows][:, kept]).fit().params, rtol=1e-8)


def test_selection_leaves_a_residual_among_the_distinct_subjects_whatever_the_units():
    rng = np.random.default_rng(3)
    x, y = np.column_stack([np.ones(20), rng.normal(size=(20, 30))]), rng.normal(size=20)
    weights = rng.multinomial(20, np.full(20, 1 / 20), 200).astype(float)
    kept, rescaled = (select_forward(ScaledDesign.of(x), unit * y, weights).kept for unit in (1, 3))
    assert ((weights > 0).sum(axis=1) - kept.sum(axis=1)).min() == 1
    assert (kept == rescaled).all()


def test_selection_stops_at_a_perfect_fit(data):
    x, _, weights = data
    fit = select_forward(ScaledDesign.of(x), 2 * x[:, 3], weights)
    assert (fit.kept == np.isin(np.arange(7), [0, 3])).all()


@pytest.mark.parametrize("centre", [True, False])
def test_products_that_are_linear_in_the_design_are_not_offered(centre):
    level = np.arange(30) % 3
    x = np.column_stack([np.ones(30), np.linspace(0, 1, 30), level == 1, level == 2])
    products, pairs = second_order(x, centre=centre)
    assert pairs.tolist() == [[1, 1], [1, 2], [1, 3]]
    assert_allclose(products[:, 0], (x[:, 1] - 0.5 * centre) ** 2)
