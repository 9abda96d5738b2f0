"""A claim's tipping points, at the level that its family really tested it at."""

from collections.abc import Sequence
from dataclasses import replace

from trialgap.analysis.claims import Claim
from trialgap.analysis.tipping_search import tipping_roots
from trialgap.config.analyses.common_settings import TippingSettings
from trialgap.config.hypothesis_settings import TippingPoint
from trialgap.core.outputs import Row

_ROOT = (
    *("parameter", "varied_arm", "planned", "searched_from", "searched_to"),
    *("tipping_point", "reject_at_start"),
)


def claim_tipping_points(claim: Claim, others: Sequence[Claim]) -> list[Row]:
    """In the claim's own analysis or, if that has none, in the nearest of its counterparts."""

    def distance(other: Claim) -> tuple[bool, bool, bool]:
        alike = other.question.target.assumption == claim.question.target.assumption
        return other is not claim, _own_search(other) is None, not alike

    level = claim.question.alpha
    able = [one for one in (claim, *others) if isinstance(one.analysis.settings, TippingSettings)]
    if level == 0 or not able or not claim.question.comparison.arms:
        return []
    chosen = min(able, key=distance).at_level(level)
    # A method sets its default range by the margins of the tests.
    keys = {"tests": claim.analysis.settings.tests, "tipping_point": _own_search(chosen)}
    analysis = replace(chosen.analysis, settings=chosen.analysis.settings.model_copy(update=keys))
    return [
        {"local_alpha": level, **chosen.source(), **{key: root[key] for key in _ROOT}}
        for root in tipping_roots(analysis, chosen.question, chosen.decider())
    ]


def _own_search(claim: Claim) -> TippingPoint | None:
    """The analysis's `tipping_point`, unless it varies an arm that the claim is not about."""
    search: TippingPoint | None = getattr(claim.analysis.settings, "tipping_point", None)
    if search is None:
        return None
    varied = {claim.analysis.trial.arm_index(arm, "tipping_point.vary") for arm in search.vary}
    return search if varied <= set(claim.question.comparison.arms) else None
