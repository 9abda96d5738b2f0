"""Warnings for results whose standard errors or adjustment should not be taken at face value."""

from collections.abc import Iterator, Sequence

import numpy as np

from trialgap.config.analyses.imputation_settings import ImputationSettings
from trialgap.core.arrays import Floats
from trialgap.core.labels import counted
from trialgap.core.outputs import Note
from trialgap.core.record import ArmEstimates
from trialgap.core.trial import Trial
from trialgap.core.wording import estimand_name, joined, visit_name
from trialgap.estimation.estimands import Quantiles, Shares
from trialgap.estimation.samples import Roster
from trialgap.methods.normal.wanted_estimands import Wanted
from trialgap.models.mmrm import MmrmData

_HEAVY_TIE = 0.05
_FEW_IN_TAIL = 5
_OUTCOMES_PER_COEFFICIENT = 20
"""Below this, the weighted bootstrap's variance was seen to fall short by a tenth or more."""


def estimand_cautions(wanted: Wanted, roster: Roster, record: ArmEstimates) -> Iterator[Note]:
    """Where a responder rate or a quantile is far from normally distributed."""
    estimand, name = wanted.estimand, estimand_name(wanted.label)
    if isinstance(estimand, Shares) and _has_thin_tail(record.estimate, record):
        text = (
            f"For the estimand “{name}”, an arm has fewer than {_FEW_IN_TAIL} responders or "
            "non-responders. Its normal intervals and tests are then unreliable, and at a rate "
            "near 0 or 1 far too confident. The trial's `success` gives score intervals instead."
        )
        yield Note(text, warning=True)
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


def adjustment_cautions(trial: Trial, settings: ImputationSettings) -> list[Note]:
    if "mean" not in settings.estimands:
        text = "`adjust` has no effect: it concerns only the mean."
        return [Note(text, warning=True)] if settings.adjust == "interacted" else []
    return [
        Note(
            f"The mean is adjusted for {name!r}, which changes over time and may carry part of the "
            "treatment's effect. To use it for imputation only, name it in `model.terms` instead.",
            warning=True,
        )
        for name in settings.covariates
        if settings.adjust != "none" and trial.column(name).values.ndim > 1
    ]


def weighted_bootstrap_cautions(data: MmrmData, visits: Sequence[int]) -> list[Note]:
    """Exp(1) weights make no allowance for the degrees of freedom that the model uses up."""
    thin = []
    for visit in visits:
        rows = data.design[~np.isnan(data.outcome[:, visit]), visit]
        centred = rows - rows[0]
        lengths = np.linalg.norm(centred, axis=0)
        rank = 1 + int(np.linalg.matrix_rank(centred / np.where(lengths > 0, lengths, 1.0)))
        if len(rows) < _OUTCOMES_PER_COEFFICIENT * rank:
            label = data.visit_labels[visit]
            thin.append(f"{len(rows)} for {counted(rank, 'coefficient')} at {visit_name(label)}")
    text = (
        f"With so few outcomes ({joined(thin)}), the weighted bootstrap's standard errors tend to "
        "be too small. Compare with `conditional_mean`, whose jackknife errs on the safe side."
    )
    return [Note(text, warning=True)] if thin else []


def _has_thin_tail(shares: Floats, record: ArmEstimates) -> bool:
    return bool((np.minimum(shares, 1 - shares) * record.subjects < _FEW_IN_TAIL - 1e-6).any())


def _is_tied(estimand: Quantiles, roster: Roster, record: ArmEstimates) -> bool:
    values = estimand.scale.of(roster.outcome)
    for known, members, estimate in zip(roster.known, roster.members, record.estimate, strict=True):
        nearest = values[known][np.abs(values[known] - estimate).argmin()]
        if np.sum(values[known] == nearest) >= max(3, _HEAVY_TIE * len(members)):
            return True
    return False
