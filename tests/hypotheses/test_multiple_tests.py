"""Figures are from R: p.adjust (stats 4.2.2), graphicalMCP 0.2.8 and multcomp 1.4.22."""

from functools import partial
from itertools import combinations

import numpy as np
import pytest
from scipy import integrate, special, stats

from trialgap.hypotheses.largest_statistic import LargestStatistic
from trialgap.hypotheses.multiple_tests import (
    Graph,
    dunnett,
    graph_test,
    hochberg,
    holm_graph,
    sequence_graph,
)

ACTG = np.array([4.554e-07, 0.01979, 0.02833, 0.00044, 0.000564, 0.02711])
CLOSE = np.array([0.011, 0.008, 0.0105, 0.013, 0.004, 0.024])
DOSES = Graph(
    np.array([1, 1, 1, 0, 0, 0]) / 3,
    np.array(
        [
            [0, 3, 0, 3, 0, 0],
            [2, 0, 2, 0, 2, 0],
            [0, 3, 0, 0, 0, 3],
            [0, 6, 0, 0, 0, 0],
            [3, 0, 3, 0, 0, 0],
            [0, 6, 0, 0, 0, 0],
        ]
    )
    / 6,
)
GRAPHS = {
    "bonferroni": Graph(np.full(6, 1 / 6), np.zeros((6, 6))),
    "holm": holm_graph(6),
    "doses": DOSES,
    "sequence": sequence_graph(6),
    "fallback": Graph(np.array([0.4, 0.2, 0.1, 0.1, 0.1, 0.1]), np.eye(6, k=1)),
}
PROCEDURES = {name: partial(graph_test, graph=one, alpha=0.025) for name, one in GRAPHS.items()}
PROCEDURES["hochberg"] = partial(hochberg, alpha=0.025)


@pytest.mark.parametrize(
    ("name", "p_values", "expected"),
    [
        ("bonferroni", ACTG, [2.7324e-06, 0.11874, 0.16998, 0.00264, 0.003384, 0.16266]),
        ("holm", ACTG, [2.7324e-06, 0.05937, 0.05937, 0.0022, 0.002256, 0.05937]),
        ("hochberg", ACTG, [2.7324e-06, 0.02833, 0.02833, 0.0022, 0.002256, 0.02833]),
        ("doses", ACTG, [1.3662e-06, 0.029685, 0.029685, 0.00264, 0.029685, 0.029685]),
        ("sequence", ACTG, [4.554e-07, 0.01979, 0.02833, 0.02833, 0.02833, 0.02833]),
        ("fallback", ACTG, [1.1385e-06, 0.0329833333, 0.0404714286, 0.0044, 0.0044, 0.0404714286]),
        ("bonferroni", CLOSE, [0.066, 0.048, 0.063, 0.078, 0.024, 0.144]),
        ("holm", CLOSE, [0.042, 0.04, 0.042, 0.042, 0.024, 0.042]),
        ("hochberg", CLOSE, [0.024] * 6),
        ("doses", CLOSE, [0.024, 0.024, 0.024, 0.026, 0.024, 0.026]),
    ],
)
def test_adjusted_p_values_match_r(name, p_values, expected):
    found = PROCEDURES[name](p_values)
    assert found.adjusted == pytest.approx(expected, rel=1e-8)
    assert found.reject.tolist() == [value <= 0.025 for value in expected]


def test_dunnett_matches_multcomp():
    """lm(cd420 ~ arm + cd40) among the women of ACTG 175. A two-sided test is two one-sided."""
    correlation = np.eye(3)
    correlation[np.triu_indices(3, 1)] = 0.47208731, 0.47690864, 0.47653026
    both_ways = np.kron([[1, -1], [-1, 1]], np.maximum(correlation, correlation.T))
    halves = np.array([9.10743663e-07, 0.0395806722, 0.0566633218]) / 2
    found = dunnett(np.append(halves, 1 - halves), both_ways, np.full(6, 363), 0.05)
    assert found.adjusted[:3] == pytest.approx([2.82070595e-06, 0.102001822, 0.142484759], abs=1e-6)
    assert stats.t.isf(found.level, 363) == pytest.approx([2.36324] * 6, abs=5e-6)
    second_step = LargestStatistic(both_ways[np.ix_([1, 2, 4, 5], [1, 2, 4, 5])])
    assert second_step.adjusted(halves[1], 363) == pytest.approx(0.0729127544, abs=1e-6)


def one_factor_tail(loadings, p_value, df):
    """Dunnett's (1955) double integral, for correlations that are products of loadings."""
    nodes, weights = special.roots_hermitenorm(100, mu=False)

    def given(root):
        limits = stats.t.isf(p_value, df) * root / df**0.5 + np.outer(nodes, loadings)
        inside = special.ndtr(limits / np.sqrt(1 - loadings**2)).prod(axis=1)
        return (1 - weights @ inside / weights.sum()) * stats.chi.pdf(root, df)

    return integrate.quad(given, 0, df**0.5 + 10)[0]


def one_factor(loadings):
    return np.outer(loadings, loadings) + np.diag(1 - loadings**2)


@pytest.mark.parametrize(("count", "error"), [(1, 1e-9), (2, 1e-8), (4, 2e-6), (6, 1e-4)])
def test_one_sided_dunnett_matches_the_double_integral(count, error):
    loadings = np.linspace(0.6, 0.8, count)
    law = LargestStatistic(one_factor(loadings))
    for p_value in (1e-5, 0.02, 0.7):
        expected = one_factor_tail(loadings, p_value, 12)
        assert law.adjusted(p_value, 12) == pytest.approx(expected, abs=error, rel=0)


def test_independent_normal_statistics_give_sidak():
    assert LargestStatistic(np.eye(2)).adjusted(0.01, np.inf) == pytest.approx(1 - 0.99**2)


def test_step_down_dunnett_drops_each_rejected_arm():
    loadings, p_values = np.array([0.6, 0.7, 0.8]), np.array([0.012, 0.001, 0.02])
    found = dunnett(p_values, one_factor(loadings), np.full(3, 40), 0.025, step_down=True)
    second = one_factor_tail(loadings[[0, 2]], 0.012, 40)
    expected = [second, one_factor_tail(loadings, 0.001, 40), second]
    assert found.adjusted == pytest.approx(expected, abs=1e-6)
    assert one_factor_tail(loadings[[0, 2]], found.level[0], 40) == pytest.approx(0.025)
    assert found.level[2] == pytest.approx(0.025)


@pytest.mark.parametrize("name", PROCEDURES)
def test_level_is_where_the_decision_turns(name):
    rng, procedure = np.random.default_rng(1), PROCEDURES[name]
    for p_values in rng.exponential(0.01, (8, 6)):
        found = procedure(p_values)
        assert (found.reject == (p_values <= found.level)).all()
        for index, level in enumerate(found.level):
            moved = p_values.copy()
            for factor, rejected in ((0.9999, level > 0), (1.0001, False)):
                moved[index] = factor * level
                assert procedure(moved).reject[index] == rejected


def test_graph_is_the_closed_test_whatever_the_order_of_removal():
    rng = np.random.default_rng(2)
    for _ in range(20):
        transitions = rng.dirichlet(np.full(5, 0.4), 4)[:, :4] * (1 - np.eye(4))
        graph, p_values = Graph(rng.dirichlet(np.ones(4)), transitions), rng.uniform(0, 0.05, 4)
        expected = np.zeros(4)
        for kept in (list(one) for size in range(1, 5) for one in combinations(range(4), size)):
            left = graph
            for index in rng.permutation(np.setdiff1d(range(4), kept)):
                left = left.without(index)
            assert left.weights.sum() <= 1 + 1e-12
            expected[kept] = np.maximum(
                expected[kept], min(*(p_values[kept] / left.weights[kept]), 1)
            )
        assert graph_test(p_values, graph, 0.025).adjusted == pytest.approx(expected)


def test_a_tiny_edge_passes_the_whole_level_once_its_gate_is_open():
    transitions = np.array([[0, 1, 0], [1 - 1e-10, 0, 1e-10], [0, 0, 0]])
    found = graph_test(np.array([0.001, 0.001, 0.02]), Graph(np.eye(3)[0], transitions), 0.025)
    assert found.adjusted[2] == pytest.approx(0.02, rel=1e-12)


def test_a_test_that_cannot_be_made_passes_nothing_on():
    p_values = np.array([0.001, np.nan, 0.02])
    sequence = graph_test(p_values, sequence_graph(3), 0.025)
    assert sequence.level.tolist() == [0.025, 0.025, 0]
    others = (
        graph_test(p_values, holm_graph(3), 0.025),
        hochberg(p_values, 0.025),
        dunnett(p_values, one_factor(np.full(3, 0.7)), np.full(3, 50), 0.025, step_down=True),
    )
    for found in (sequence, *others):
        assert found.reject.tolist() == [True, False, False]
        assert np.isnan(found.adjusted).tolist() == [False, True, False]
