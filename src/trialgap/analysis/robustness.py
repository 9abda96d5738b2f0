"""How each claim of a primary analysis fares in its endpoint's sensitivity analyses."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from trialgap.analysis.claim_scenarios import counterparts
from trialgap.analysis.claims import Claim, every_claim
from trialgap.analysis.quantities import Step
from trialgap.analysis.testing import estimate_row
from trialgap.analysis.three_arm_answers import answer_three_arm
from trialgap.core.errors import TrialgapError
from trialgap.core.outputs import Row, grouped, rows_of

_ASKED = (
    *("assumption", "estimand", "visit", "test", "arm", "versus", "measure"),
    *("margin", "alpha"),
)


@dataclass(frozen=True)
class Answer:
    """To one claim, by one analysis under one assumption."""

    analysis: Step
    test: Row
    estimate: Row | None
    """An F test has none."""


@dataclass(frozen=True)
class Robustness:
    planned: Answer
    others: list[Answer]
    """The same test, whether or not those analyses list it, as in a family's scenarios."""

    @property
    def dissent(self) -> list[Answer]:
        return [one for one in self.others if one.test["reject"] != self.planned.test["reject"]]

    def tipping(self) -> tuple[Step, list[Row]] | None:
        """The roots of one search: the claim's own, or else one from the same assumption."""
        assumed = self.planned.test["assumption"]
        others = sorted(self.others, key=lambda one: one.test["assumption"] != assumed)
        for answer in (self.planned, *others):
            searched = rows_of(answer.analysis.earlier.tables.get("tipping_points", {}))
            for roots in grouped(searched, "map"):
                # As text, because an absent margin is NaN, which does not equal itself.
                if all(str(roots[0][key]) == str(answer.test[key]) for key in _ASKED):
                    return answer.analysis, roots
        return None


def planned_rows(analysis: Step, table: str) -> list[Row]:
    """At the analysis's main occasion, under the first of its assumptions."""
    visit = analysis.main_occasion().label
    rows = [row for row in rows_of(analysis.earlier.tables[table]) if row["visit"] == visit]
    return [row for row in rows if row["assumption"] == rows[0]["assumption"]]


def robustness_of(primary: Step, sensitivity: Sequence[Step]) -> list[Robustness]:
    """For each of the primary analysis's `planned_rows` of tests."""
    first, found = planned_rows(primary, "tests")[0], []
    tests = rows_of(primary.earlier.tables["tests"])
    for claim, row in zip(every_claim(primary), tests, strict=True):
        if all(row[key] == first[key] for key in ("visit", "assumption")):
            others = list(_answers(counterparts(claim, sensitivity)))
            found.append(Robustness(Answer(primary, row, _estimate(claim)), others))
    return found


def _answers(claims: Iterator[Claim]) -> Iterator[Answer]:
    for claim in claims:
        # An analysis may lack what the test needs, such as bootstrap replicates.
        with suppress(TrialgapError):
            yield Answer(claim.analysis, _test(claim), _estimate(claim))


def _test(claim: Claim) -> Row:
    question, decide = claim.question, claim.decider()
    if claim.three_arm is not None:
        steps = answer_three_arm(claim.three_arm, claim.analysis, question.target).decisions
        decide = next(step for asked, step in steps if asked.test == question.test)
    return question.row(decide(claim.record())) | {"measure": question.comparison.measure}


def _estimate(claim: Claim) -> Row | None:
    question = claim.question
    if not question.comparison.weights:
        return None
    return estimate_row(claim.analysis, question.target, question.comparison, claim.record())
