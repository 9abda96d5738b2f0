"""Procedures that hold the familywise error of several one-sided tests.

A p-value that is NaN is a test that could not be made: it is never rejected, keeps its share of
the level, and passes nothing on.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from trialgap.core.arrays import Bools, Floats
from trialgap.hypotheses.largest_statistic import LargestStatistic

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Adjustment:
    adjusted: Floats
    """The least familywise level at which each hypothesis is rejected."""
    reject: Bools
    level: Floats
    """The largest p-value that would reject each hypothesis, the others being what they are.

    It does not depend on the order of the steps, and is 0 for a hypothesis that is never reached.
    """


@dataclass(frozen=True)
class Graph:
    """A weighted Bonferroni procedure (Bretz, Maurer, Brannath and Posch, 2009)."""

    weights: Floats
    transitions: Floats
    """The share of each row's weight that passes to each column once it is rejected."""

    def without(self, rejected: int) -> "Graph":
        unused = 1 - self.transitions.sum(axis=1)
        passed = np.column_stack([self.transitions, np.where(unused > _ROUNDING, unused, 0.0)])
        weights = self.weights + self.weights[rejected] * self.transitions[rejected]
        passed += np.outer(passed[:, rejected], passed[rejected])
        weights[rejected] = passed[rejected] = passed[:, rejected] = 0.0
        np.fill_diagonal(passed, 0.0)
        # A row's sum is 1 − g_ij g_ji, with no cancellation where an edge is nearly 1.
        totals = passed.sum(axis=1, keepdims=True)
        return Graph(weights, passed[:, :-1] / np.where(totals > 0, totals, 1.0))


def sequence_graph(count: int) -> Graph:
    return Graph(np.eye(count)[0], np.eye(count, k=1))


def holm_graph(count: int) -> Graph:
    return Graph(np.full(count, 1 / count), (1 - np.eye(count)) / max(count - 1, 1))


def graph_test(p_values: Floats, graph: Graph, alpha: float) -> Adjustment:
    def level(hypothesis: int) -> float:
        others = _with_failure(p_values, hypothesis)
        left = graph
        for rejected in np.flatnonzero(_within(_graph_adjusted(others, graph), alpha)):
            left = left.without(int(rejected))
        return alpha * float(left.weights[hypothesis])

    return _adjustment(p_values, _graph_adjusted(p_values, graph), alpha, level)


def hochberg(p_values: Floats, alpha: float) -> Adjustment:
    usable = np.nan_to_num(p_values, nan=1.0)
    order, ranks = np.argsort(-usable), np.arange(1, len(usable) + 1)
    adjusted = np.empty_like(usable)
    adjusted[order] = np.minimum.accumulate(ranks * usable[order])

    def level(hypothesis: int) -> float:
        others = np.append(usable[order[order != hypothesis]], 0.0)
        return alpha / float(ranks[_within(ranks * others, alpha)][0])

    return _adjustment(p_values, adjusted, alpha, level)


def dunnett(
    p_values: Floats, correlation: Floats, df: Floats, alpha: float, *, step_down: bool = False
) -> Adjustment:
    """Each p-value is referred to the multivariate t law on its own df."""
    everyone = tuple(range(len(p_values)))

    @cache
    def law(members: tuple[int, ...]) -> LargestStatistic:
        return LargestStatistic(correlation[np.ix_(members, members)])

    def adjust(given: Floats) -> Floats:
        usable, adjusted = np.nan_to_num(given, nan=1.0), np.ones(len(given))
        order, floor = np.argsort(usable).tolist(), 0.0
        for step, index in enumerate(order):
            members = tuple(sorted(order[step:])) if step_down else everyone
            adjusted[index] = max(law(members).adjusted(usable[index], df[index]), floor)
            floor = adjusted[index] if step_down else 0.0
        return adjusted

    def level(hypothesis: int) -> float:
        members = everyone
        if step_down:
            left = ~_within(adjust(_with_failure(p_values, hypothesis)), alpha)
            members = tuple(np.flatnonzero(left).tolist())
        return law(members).level(alpha, df[hypothesis])

    return _adjustment(p_values, adjust(p_values), alpha, level)


def _graph_adjusted(p_values: Floats, graph: Graph) -> Floats:
    adjusted, floor = np.ones(len(p_values)), 0.0
    while (testable := np.flatnonzero((graph.weights > 0) & ~np.isnan(p_values))).size:
        ratios = p_values[testable] / graph.weights[testable]
        first = int(testable[ratios.argmin()])
        adjusted[first] = floor = min(max(float(ratios.min()), floor), 1.0)
        graph = graph.without(first)
    return adjusted


def _with_failure(p_values: Floats, hypothesis: int) -> Floats:
    return np.where(np.arange(len(p_values)) == hypothesis, np.nan, p_values)


def _within(adjusted: Floats, alpha: float) -> Bools:
    """Three thirds of the level must be all of it."""
    return adjusted <= alpha * (1 + _ROUNDING)


def _adjustment(
    p_values: Floats, adjusted: Floats, alpha: float, level: Callable[[int], float]
) -> Adjustment:
    adjusted = np.where(np.isnan(p_values), np.nan, adjusted)
    levels = np.array([level(hypothesis) for hypothesis in range(len(p_values))])
    return Adjustment(adjusted, _within(adjusted, alpha), levels)
