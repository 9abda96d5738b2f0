"""Warnings for results whose standard errors or adjustment should not be taken at face value."""

from collections.abc import Iterator, Sequence

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.outputs import Note
from trialgap.core.record import ArmEstimates
from trialgap.core.scales import as_scores
from trialgap.core.trial import Trial
from trialgap.core.wording import estimand_name, visit_name
from trialgap.estimation.estimands import Mean, Quantiles
from trialgap.estimation.samples import Roster
from trialgap.methods.context import Occasion
from trialgap.methods.intercurrent_events import measured
from trialgap.methods.normal.responder_limits import known_baseline
from trialgap.methods.normal.wanted_estimands import Wanted

_HEAVY_TIE = 0.05
_FEW_IN_TAIL = 5
_HEAP = 0.15


def estimand_cautions(wanted: Wanted, roster: Roster, record: ArmEstimates) -> Iterator[Note]:
    """Where a quantile is far from normally distributed."""
    estimand, name = wanted.estimand, estimand_name(wanted.label)
    if isinstance(estimand, Quantiles) and _has_thin_tail(estimand.levels, record):
        text = (
            f"In an arm, fewer than {_FEW_IN_TAIL} subjects lie beyond the {name}, so its "
            "standard error and interval are unreliable."
        )
        yield Note(text, warning=True)
    if isinstance(estimand, Quantiles) and _is_tied(estimand, roster, record):
        text = (
            f"Many subjects share the score at the {name}, so it moves in steps, and its standard "
            "error and interval are rough."
        )
        yield Note(text, warning=True)


def pile_up_cautions(trial: Trial, wanted: Sequence[Wanted], occasion: Occasion) -> Iterator[Note]:
    """A normal model imputes past a floor or ceiling, and misses the heap that lies on it."""
    if (
        all(type(one.estimand) is Mean for one in wanted)
        or trial.observed[:, occasion.visits].all()
    ):
        return
    outcome, baseline = measured(trial).outcome, known_baseline(trial)
    scores = occasion.of(outcome if baseline is None else as_scores(trial.scale, outcome, baseline))
    for arm, label in enumerate(trial.arms):
        own = scores[(trial.arm == arm) & ~np.isnan(scores)]
        for end, name in ((np.nanmin, "smallest"), (np.nanmax, "largest")) if own.size else ():
            heap = np.isclose(own, end(scores), rtol=0, atol=1e-6 * np.nanstd(scores)).sum()
            if heap >= max(_FEW_IN_TAIL, _HEAP * len(own)):
                text = (
                    f"In {trial.arm_called(label)} at {visit_name(occasion.label)}, "
                    f"{heap} of {len(own)} "
                    f"observed scores are the {name} one. A normal model does not fit such a heap, "
                    "so responder rates and quantiles may be biased. For a rate, give the endpoint "
                    "`success: {threshold: ...}` and use `multiple_imputation`."
                )
                yield Note(text, warning=True)


def _has_thin_tail(shares: Floats, record: ArmEstimates) -> bool:
    return bool((np.minimum(shares, 1 - shares) * record.subjects < _FEW_IN_TAIL - 1e-6).any())


def _is_tied(estimand: Quantiles, roster: Roster, record: ArmEstimates) -> bool:
    values = estimand.scale.of(roster.outcome)
    for known, members, estimate in zip(roster.known, roster.members, record.estimate, strict=True):
        nearest = values[known][np.abs(values[known] - estimate).argmin()]
        if np.sum(values[known] == nearest) >= max(3, _HEAVY_TIE * len(members)):
            return True
    return False
