"""Tipping points: how far the missing outcomes must depart before a test's decision changes."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, lru_cache, partial
from itertools import pairwise, product
from typing import Any

import numpy as np

from trialgap.analysis.comparisons import as_reported, on_measure, weights_of
from trialgap.analysis.quantities import Step, quantity_of
from trialgap.analysis.questions import Decider, Question, answer
from trialgap.config.analyses.common_settings import TippingSettings
from trialgap.config.hypothesis_settings import TippingPoint
from trialgap.core.errors import ConfigError
from trialgap.core.outputs import Output, Row, Target, table_from_rows
from trialgap.core.record import is_ratio
from trialgap.hypotheses.differences import Decision
from trialgap.methods.context import Stress, load_method


def tipping_points(context: Step, questions: list[Question]) -> Output:
    """The tables `tipping_points` (one root per varied arm) and `tipping_map` (the grid)."""
    settings = context.settings
    if not isinstance(settings, TippingSettings) or settings.tipping_point is None:
        return Output()
    questions = [question for question in questions if question.comparison.weights]
    if not questions:
        raise ConfigError(
            "tipping_point: add a superiority, non-inferiority, equivalence or trend test."
        )
    stresses = {
        target: _stress(context, target, remembered=len(questions))
        for target in dict.fromkeys(question.target for question in questions)
    }
    searches = [
        _Search(context, one, stresses[one.target], settings.tipping_point) for one in questions
    ]
    roots = _numbered([search.roots() for search in searches])
    # Point by point, so that the tests of one target share its estimates there.
    by_point = zip(*(search.cells() for search in searches), strict=True)
    cells = _numbered(zip(*by_point, strict=True))
    return Output(
        tables={"tipping_points": table_from_rows(roots), "tipping_map": table_from_rows(cells)}
    )


def tipping_roots(context: Step, question: Question, decide: Decider) -> list[dict[str, Any]]:
    """Without a map, whether or not the analysis asks for one. `decide` takes `on_measure`."""
    settings = getattr(context.settings, "tipping_point", None) or TippingPoint()
    stress = _stress(context, question.target)
    return list(_Search(context, question, stress, settings, decide).roots())


def _stress(context: Step, target: Target, remembered: int = 0) -> Stress:
    """Without Monte Carlo errors, which no search reads. It remembers its latest estimates."""
    stress = load_method(context).stress(replace(context, results_only=True), target)
    at = lru_cache(remembered)(lambda *values: stress.estimates(np.array(values)))
    return replace(stress, estimates=lambda values: at(*values))


def _numbered(maps: Iterable[Iterable[Row]]) -> list[Row]:
    return [{"map": number, **row} for number, rows in enumerate(maps, start=1) for row in rows]


class _Search:
    def __init__(
        self,
        context: Step,
        question: Question,
        stress: Stress,
        settings: TippingPoint,
        decide: Decider | None = None,
    ) -> None:
        self._decide = decide or partial(answer, question, context)
        self.context, self.question, self.stress = context, question, stress
        ranges = {
            context.trial.arm_index(arm, "tipping_point.vary"): ends
            for arm, ends in settings.vary.items()
        } or dict.fromkeys(question.comparison.extremes, stress.default_range)
        for ends in ranges.values():
            if min(ends) < stress.limits[0] or max(ends) > stress.limits[1]:
                raise ConfigError(
                    f"tipping_point.vary: the {stress.parameter} must lie between "
                    f"{stress.limits[0]:g} and {stress.limits[1]:g}; got {list(ends)}."
                )
        self.axes = {
            arm: np.linspace(min(ends), max(ends), settings.points) for arm, ends in ranges.items()
        }

    def decide(self, changed: dict[int, float]) -> tuple[float, Decision]:
        values = self.stress.planned.copy()
        values[list(changed)] = list(changed.values())
        context, question, comparison = self.context, self.question, self.question.comparison
        quantity = quantity_of(context, question.target.estimand)
        record = on_measure(self.stress.estimates(values), quantity, comparison.measure)
        effect = record.contrast(weights_of(record, comparison)).estimate
        reported = as_reported(effect, logged=is_ratio(comparison.measure))
        return reported, self._decide(record)

    def cells(self) -> Iterator[dict[str, Any]]:
        for point in product(*self.axes.values()):
            effect, decision = self.decide(dict(zip(self.axes, point, strict=True)))
            yield {
                "first": point[0],
                "second": point[1] if len(point) > 1 else math.nan,
                "estimate": effect,
                **vars(decision),
            }

    def roots(self) -> Iterator[dict[str, Any]]:
        """Along each axis, with the other arm as planned, the crossing nearest to the plan."""
        trial = self.context.trial
        as_planned = self.question.row(self.decide({})[1])
        for arm, axis in self.axes.items():

            @cache
            def excess(value: float, arm: int = arm) -> float:
                decision = self.decide({arm: value})[1]
                return decision.statistic - decision.critical_value

            planned = float(self.stress.planned[arm])
            start = 0.0 if math.isnan(planned) else planned  # an estimated one is searched from 0
            grid = sorted({*axis.tolist(), start})
            # A ratio ends where a mean stops being positive, and the search with it.
            grid = [value for value in grid if value == start or not math.isnan(excess(value))]
            found = _crossings(excess, grid)
            yield {
                **as_planned,
                "parameter": self.stress.parameter,
                "varied_arm": trial.arms[arm],
                "planned": planned,
                "searched_from": grid[0],
                "searched_to": grid[-1],
                "tipping_point": min(found, key=lambda x: abs(x - start), default=math.nan),
                "reject_at_start": excess(start) > 0,
                "measure": self.question.comparison.measure,
            }


def _crossings(function: Callable[[float], float], grid: list[float]) -> list[float]:
    from scipy.optimize import brentq

    tolerance = 1e-10 * (grid[-1] - grid[0])
    return [
        float(brentq(function, left, right, xtol=tolerance))
        for (left, at_left), (right, at_right) in pairwise((x, function(x)) for x in grid)
        if (at_left > 0 >= at_right) or (at_right > 0 >= at_left)
    ]
