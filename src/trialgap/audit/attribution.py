"""Which listed corrections can account for a difference between an archive and its replay."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar, get_args

import numpy as np

from trialgap.audit.data_files import DataFiles, files_of
from trialgap.audit.plan_parts import Part, jobs_by_part
from trialgap.audit.revisions import Case, Correction, Step
from trialgap.audit.tables import Row
from trialgap.config.analyses.common_settings import ResamplingSettings
from trialgap.config.plan import Plan
from trialgap.config.study_settings import Simulation
from trialgap.core.arrays import Floats
from trialgap.core.errors import TrialgapError
from trialgap.core.tidy_parquet import read_cube
from trialgap.methods.context import Context
from trialgap.methods.subject_weights import resampling
from trialgap.pipeline.schedule import Schedule
from trialgap.pipeline.stored_trial import read_trial
from trialgap.simulation.generator import draw_trial

T = TypeVar("T")

Subject = tuple[Part, str, str]
"""A part of the plan and, within a simulation, a scenario and an analysis."""

_STEPS: tuple[str, ...] = get_args(Step)
_STEP_OF_RULE = {"solve": "calibrate", "replicate": "calibrate"}
_STEP_OF_RULE |= {"simulate": "test", "summarise": "test", "subgroups": "test"}
_FITTING = ("fit", "impute")
_HYPOTHESIS = re.compile("_(under_null|at_other_margin)$")


class Attribution:
    def __init__(self, corrections: Sequence[Correction], schedule: Schedule | None) -> None:
        """`corrections` are those that the archive's software lacked."""
        self._corrections = corrections
        self._cases = dict(_cases(schedule)) if schedule and corrections else {}
        self._applying: dict[Subject, list[Correction]] = {}

    @property
    def movable(self) -> set[str]:
        return {column for correction in self._corrections for column in correction.moves}

    def of_refusal(self, message: str, files: DataFiles | None) -> list[Correction]:
        return [
            correction
            for correction in self._corrections
            if correction.refusal
            and re.search(correction.refusal, message)
            and (not correction.refuses or (files and _passes(correction.refuses, files)))
        ]

    def of_outputs(self, subject: Subject, rule: str) -> list[Correction]:
        """For what a job of this rule stores."""
        step = _STEPS.index(_STEP_OF_RULE.get(rule, rule))
        return [c for c in self._of(subject) if _STEPS.index(c.step) <= step]

    def of_cell(self, part: Part, table: str, row: Row, column: str) -> list[Correction]:
        subject = _subject_of(part, row)
        quantity = _quantity(table, row, column)
        cells = defaultdict(str, row, table=table, quantity=quantity)
        # A simulation's failure rate belongs to all the rows of its analysis.
        is_general = cells["metric"] == "failure_rate"
        rule = "calibrate" if table == "calibration" else "test"
        return [
            correction
            for correction in self.of_outputs(subject, rule)
            if quantity in correction.moves
            and (is_general or _holds_for(correction, self._cases[subject], cells))
        ]

    def _of(self, subject: Subject) -> list[Correction]:
        if subject not in self._applying:
            case = self._cases.get(subject)
            self._applying[subject] = [
                correction
                for correction in self._corrections
                if case is not None
                and correction.moves
                and (not correction.methods or case.settings["method"] in correction.methods)
                and _passes(correction.applies, case)
            ]
        return self._applying[subject]


def _subject_of(part: Part, row: Mapping[str, str]) -> Subject:
    if part.kind == "simulation":
        return part, row.get("scenario", ""), row.get("analysis", "")
    return part, "", ""


def _quantity(table: str, row: Row, column: str) -> str:
    if table == "tipping_map":  # its grid may move with the test
        return "tipping_point"
    if "metric" in row and column in ("value", "mc_se"):
        return _HYPOTHESIS.sub("", row["metric"])
    return column


def _passes(test: Callable[[T], bool], subject: T) -> bool:
    try:
        return test(subject)
    except TrialgapError:  # what a test cannot read, it does not excuse
        return False


def _holds_for(correction: Correction, case: Case, cells: Mapping[str, str]) -> bool:
    try:
        return correction.rows(case, cells)
    except ValueError:  # an archived cell need not be the number that the test expects
        return False


def _cases(schedule: Schedule) -> Iterator[tuple[Subject, Case]]:
    plan = schedule.plan
    for part, jobs in jobs_by_part(schedule).items():
        if part.kind == "simulation":
            yield from _simulated_cases(part, plan.simulations[part.name])
            continue
        ingest = next(job for job in jobs.values() if job.rule == "ingest")
        folder: Path = schedule.root / ingest.folder
        settings = plan.analyses[part.name].model_dump(mode="json")
        fits = [schedule.root / job.folder for job in jobs.values() if job.rule in _FITTING]
        case = Case(
            settings,
            ingest.settings["trial"],
            partial(read_trial, folder),
            files=files_of(jobs, schedule.root),
            load_covariances=partial(_covariances_in, fits),
            resamples=partial(_resamples, plan, part.name, folder),
        )
        yield (part, "", ""), case


def _resamples(plan: Plan, name: str, folder: Path) -> Iterator[tuple[list[int], Floats]]:
    settings = plan.analyses[name]
    if isinstance(settings, ResamplingSettings):
        context = Context(name, plan.seed, read_trial(folder), settings)
        for _, weights in resampling(context, "bootstrap").chunks():
            yield context.visits(), weights


def _covariances_in(folders: Sequence[Path]) -> list[Floats]:
    """Of the normal models, which alone are asked."""
    paths = [path for folder in folders for path in folder.glob("*covariance.parquet")]
    stored = [read_cube(path).values for path in paths]
    return [values.reshape(-1, *values.shape[-3:]) for values in stored]


def _simulated_cases(part: Part, simulation: Simulation) -> Iterator[tuple[Subject, Case]]:
    for label, scenario in simulation.scenarios().items():
        design = scenario.trial.model_dump(mode="json")
        for name, analysis in scenario.analyses.items():
            draw = partial(draw_trial, scenario.trial, np.random.default_rng(0))
            case = Case(analysis.model_dump(mode="json"), design, draw, simulated=True)
            yield (part, label, name), case
