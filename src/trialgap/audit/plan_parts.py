"""A plan's analyses and simulations one by one, so that a refusal of one spares the others."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from trialgap.config.messages import validated
from trialgap.config.plan import Plan
from trialgap.core.errors import ConfigError
from trialgap.core.labels import as_label
from trialgap.pipeline.job import Job
from trialgap.pipeline.layout import RESULTS
from trialgap.pipeline.schedule import Schedule
from trialgap.pipeline.slugs import slug
from trialgap.pipeline.workspace import failures

_SECTIONS = {"analysis": "analyses", "simulation": "simulations"}
_LAST_RULES = dict.fromkeys(("test", "calibrate", "subgroups"), "analysis")
_LAST_RULES |= {"summarise": "simulation"}


class Part(NamedTuple):
    kind: str
    name: str

    def __str__(self) -> str:
        return f"{self.kind} {self.name!r}"

    @property
    def folder(self) -> Path:
        return RESULTS / _SECTIONS[self.kind] / slug(self.name)


def parts_of(written: dict[str, Any]) -> list[Part]:
    return [Part(kind, name) for kind in _SECTIONS for name in _section(written, _SECTIONS[kind])]


def reduced_to(written: dict[str, Any], parts: Collection[Part]) -> dict[str, Any]:
    """The plan with only these parts, and the trials that they may read."""
    plan = dict(written)
    for kind, section in _SECTIONS.items():
        entries = _section(written, section).items()
        plan[section] = {name: entry for name, entry in entries if Part(kind, name) in parts}
    named = [a.get("trial") if isinstance(a, dict) else None for a in plan["analyses"].values()]
    if None not in named:
        trials = _section(written, "trials").items()
        plan["trials"] = {name: trial for name, trial in trials if name in map(as_label, named)}
    return plan


def refused_as_written(written: dict[str, Any], source: str) -> Iterator[tuple[Part, str]]:
    for part in parts_of(written):
        try:
            validated(Plan.model_validate, reduced_to(written, [part]), source)
        except ConfigError as error:
            yield part, str(error)


def refused_in_run(schedule: Schedule) -> Iterator[tuple[Part, str]]:
    for part, jobs in jobs_by_part(schedule).items():
        if messages := failures(replace(schedule, jobs=jobs)):
            yield part, " ".join(messages)


def jobs_by_part(schedule: Schedule) -> dict[Part, dict[Path, Job]]:
    """Every job that a part's results rest on, its trial's included."""
    found: dict[Part, dict[Path, Job]] = {}
    for last in schedule.jobs.values():
        if last.rule in _LAST_RULES:
            jobs, pending = found.setdefault(Part(_LAST_RULES[last.rule], last.name), {}), [last]
            for job in pending:
                if job.folder not in jobs:
                    jobs[job.folder] = job
                    pending += (schedule.jobs[Path(folder)] for folder in job.inputs)
    return found


def _section(written: dict[str, Any], key: str) -> dict[str, Any]:
    entries = written.get(key)
    return {as_label(k): v for k, v in entries.items()} if isinstance(entries, dict) else {}
