"""The names and footnotes that study tables share."""

import re
from collections.abc import Iterable, Iterator, Sequence

from trialgap.analysis.methods_paragraph import methods_paragraph
from trialgap.core.labels import as_number
from trialgap.core.outputs import Note
from trialgap.core.trial import Trial
from trialgap.core.wording import (
    arm_name,
    joined,
)
from trialgap.reporting.blocks import AnalysisView
from trialgap.reporting.claims_grid import multiplicity_sentence
from trialgap.reporting.names import when
from trialgap.reporting.report_contents import FamilyContents, TrialContents

TWO_SIDED = "p-values are two-sided unless marked, and are not adjusted for multiplicity."


def arm_label(trial: Trial, arm: str) -> str:
    return trial.arm_labels.get(arm, arm if as_number(arm) is None else f"Arm {arm}")


def arm_header(trial: Trial) -> list[str]:
    """A column for the rows' labels, and one for each arm."""
    arms = [(arm_label(trial, trial.arms[arm]), trial.arm_sizes[arm]) for arm in trial.arm_order]
    return ["", *(f"{label}\n(N\xa0=\xa0{size})" for label, size in arms)]


def endpoint_title(endpoint: TrialContents) -> str:
    unit = endpoint.trial.unit
    return endpoint.name + f" ({unit})" * (bool(unit) and f"({unit})" not in endpoint.name)


def population(endpoint: TrialContents) -> str:
    return f"Population: {endpoint.population or 'all subjects in the analysis data'}"


def visit_heading(trial: Trial, visit: str) -> str:
    if not when(trial, visit):
        return "Outcome"
    return visit if as_number(visit) is None else f"Visit {visit}"


def model_notes(view: AnalysisView, families: Sequence[FamilyContents]) -> list[str]:
    """What was done, and then each warning that this does not already give."""
    paragraph = methods_paragraph(view, multiplicity_sentence(families, view.name))
    return [paragraph, *cautions(note for note in view.earlier.notes if note.text not in paragraph)]


def cautions(notes: Iterable[Note]) -> Iterator[str]:
    """Without the later sentences that name keys: they advise the plan's author, not its reader."""
    for note in notes:
        if note.warning:
            first, *rest = re.split(r"(?<=\.) (?=[A-Z`])", note.text)
            yield " ".join(["Caution:", first, *(one for one in rest if "`" not in one)])


def with_trial_notes(trial: Trial, footnotes: Iterable[str]) -> list[str]:
    return [*(notes := list(footnotes)), *_about_trial(trial, " ".join(notes))]


def _about_trial(trial: Trial, said: str) -> Iterator[str]:
    for reason, count in trial.left_out.items():
        yield f"Subjects left out, {reason}: {count}."
    coded = {arm: label for arm, label in trial.arm_labels.items() if arm != label}
    if any(re.search(rf"(?<![\w.]){re.escape(arm)}(?!\w|\.\d)", said) for arm in coded):
        yield f"In these notes, {joined([f'{arm_name(arm)} is {coded[arm]}' for arm in coded])}."
