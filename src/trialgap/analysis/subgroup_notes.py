"""Why a level of a subgroup has no estimate, and what to know of those that have one."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from trialgap.analysis.interval_wording import rate_warnings
from trialgap.analysis.methods_paragraph import common_notes
from trialgap.analysis.quantities import Step
from trialgap.analysis.subgroup_levels import Level
from trialgap.config.analyses.imputation_settings import ImputationSettings
from trialgap.core.errors import TrialgapError
from trialgap.core.labels import MISSING_LEVEL, counted, match_label
from trialgap.core.outputs import Note, Row
from trialgap.core.terms import main_effects, parse_terms
from trialgap.core.wording import sentence_case, visit_name

NO_FINITE_ESTIMATE = "These subjects do not determine the estimate."

_LEAST = 2
_SMALL_ARM, _MANY_LEVELS = 10, 4
_NUMBER = re.compile(r"[\d.,]*\d")


def too_few(own: Step, level: Level) -> str:
    """Why the level's subjects are not analysed at all; empty if they are."""
    trial = own.trial
    if level.label == MISSING_LEVEL:
        return "These subjects have no value in the column."
    for arm, size in zip(trial.arms, trial.arm_sizes, strict=True):
        if size < _LEAST:
            return sentence_case(
                f"{trial.arm_called(arm)} has {counted(size, 'subject')} in this level."
            )
    # The imputation model would supply an estimate that owed nothing to the level's outcomes.
    known = trial.known
    for visit in own.visits() if own.settings.imputes and trial.follow_up is None else ():
        counts = np.bincount(trial.arm[known[:, visit]], minlength=len(trial.arms))
        if counts.min() < _LEAST:
            return (
                f"At {visit_name(trial.visits[visit])}, "
                f"{trial.arm_called(trial.arms[counts.argmin()])} "
                f"has {counted(counts.min(), 'outcome')} in this level."
            )
    return ""


def cause_of(error: TrialgapError) -> str:
    """Its first sentence. The advice after it is meant for a whole trial."""
    return sentence_case(f"{str(error).split('. ')[0].removesuffix('.')}.")


def level_notes(whole: Step, own: Step, rows: list[Row]) -> Iterator[Note]:
    """The level's warnings, but for those that the whole trial has too, with other numbers."""
    known = {_NUMBER.sub("", note.text) for note in (*whole.earlier.notes, *common_notes(whole))}
    warnings = [note.text for note in (*own.earlier.notes, *common_notes(own)) if note.warning]
    warnings += rate_warnings(own, rows)
    for text in dict.fromkeys(warnings):
        if _NUMBER.sub("", text) not in known:
            yield Note(f"Where {rows[0]['subgroup']} is {rows[0]['level']}: {text}", warning=True)


def small_level_notes(name: str, levels: Sequence[Step]) -> Iterator[Note]:
    """Of the levels that have estimates. The figures are those of docs/methods/subgroups.md."""
    small = sum(own.trial.arm_sizes.min() <= _SMALL_ARM for own in levels)
    if small >= _MANY_LEVELS:
        text = (
            f"{small} levels of {name} have {_SMALL_ARM} subjects or fewer in an arm, so its "
            "interaction test is unreliable. With no interaction, a test at 5% was seen to reject "
            "in 9% of such trials for a mean, and in under 1% for a rate. Merge levels."
        )
        yield Note(text, warning=True)


def imputation_notes(context: Step, name: str) -> Iterator[Note]:
    """A model without the interaction imputes outcomes that have none."""
    trial, settings = context.trial, context.settings
    if not settings.imputes or trial.observed[:, context.visits()].all():
        return
    terms, by_arm = main_effects(settings.covariates), trial.binary
    remedy = "add it to `covariates`" if trial.binary else ""
    if isinstance(settings, ImputationSettings) and trial.kind == "continuous":
        terms = terms if settings.model.terms is None else parse_terms(settings.model.terms)
        by_arm = settings.model.by_arm == "all"
        remedy = "add it to `covariates` with `model.by_arm: all`, or cross it with the arm in "
        remedy += "`model.terms`"
    own = [term for term in terms if match_label(name, term) is not None]
    if any(by_arm or match_label(trial.arm_name, term) is not None for term in own):
        return
    text = (
        f"Outcomes were imputed from a model in which the treatment's effect does not depend on "
        f"{name}. That draws the levels' estimates together, and can hide an interaction."
    )
    if not own:
        text += (
            " The model leaves the column out altogether, so if it predicts the outcome and the "
            "arms lose different shares, the levels' estimates are biased."
        )
    if remedy or not own:
        text += f" In a supplementary analysis, {remedy or 'add it to `covariates`'}."
    yield Note(text, warning=True)
