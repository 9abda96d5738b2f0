"""What the reader of a family's results should be told."""

import math
from collections.abc import Iterator, Mapping, Sequence

from trialgap.analysis.claim_scenarios import PLANNED
from trialgap.analysis.claims import Claim
from trialgap.core.outputs import Note, Row, grouped
from trialgap.core.wording import joined

_CLOSE_CALL = 2.0
"""A p-value within this many Monte Carlo errors of its level gets a warning."""


def family_notes(
    rows: Sequence[Row],
    others: Mapping[str, Sequence[Claim]],
    sensitivity: Mapping[str, Sequence[str]],
) -> list[Note]:
    return [*_doubts(rows), *_unused(rows, sensitivity), *_similarity(others)]


def _doubts(rows: Sequence[Row]) -> Iterator[Note]:
    # One result may stand in several scenarios.
    for row, *_ in grouped(
        rows, "hypothesis", "analysis", "assumption", "local_alpha", "kept_planned"
    ):
        where = "As planned" if row["scenario"] == PLANNED else f"Under “{row['scenario']}”"
        if math.isnan(row["p_value"]) and not row["kept_planned"]:
            problem = (
                "cannot be tested, because its estimate has no variance. It counts as not shown, "
                "and passes no level on"
            )
        elif (
            not row["kept_planned"]
            and row["local_alpha"] > 0
            and (abs(row["p_value"] - row["local_alpha"]) < _CLOSE_CALL * row["p_value_mc_se"])
        ):
            problem = (
                f"is within Monte Carlo error of its level of {row['local_alpha']:.3g} (p = "
                f"{row['p_value']:.4f} ± {row['p_value_mc_se']:.4f}), so another seed could change "
                "it. Use more imputations or replicates"
            )
        else:
            continue
        yield Note(f"{where}, {row['hypothesis']} {problem}.", warning=True)


def _unused(rows: Sequence[Row], sensitivity: Mapping[str, Sequence[str]]) -> Iterator[Note]:
    offered = dict.fromkeys(name for names in sensitivity.values() for name in names)
    used = {row["analysis"] for row in rows}
    if idle := [f"“{name}”" for name in offered if name not in used]:
        yield Note(
            f"No claim was rerun in {joined(idle)}: a sensitivity analysis must have the claim's "
            "visit and estimand, and a model that gives its measure."
        )


def _similarity(others: Mapping[str, Sequence[Claim]]) -> Iterator[Note]:
    """An analysis warns of this only for the tests that it lists itself."""
    helped = [
        name
        for name, claims in others.items()
        if any(
            one.question.test in ("non_inferiority", "equivalence", "retention")
            and one.analysis.settings.draws_arms_together(one.question.target.assumption)
            for one in claims
        )
    ]
    if helped:
        yield Note(
            f"Some of these assumptions make the arms more alike, which favours {joined(helped)}. "
            "For non-inferiority and equivalence, the tipping point is the cautious check.",
            warning=True,
        )
