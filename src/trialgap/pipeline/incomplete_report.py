"""After a failure, a page of whatever did finish: `reports/incomplete.html`."""

import re
from collections.abc import Iterator
from dataclasses import replace

from trialgap.core.wording import joined, sentence_case
from trialgap.pipeline.job import Job, reading
from trialgap.pipeline.layout import INCOMPLETE, log_of
from trialgap.pipeline.ledger import warn
from trialgap.pipeline.publishing import publish_incomplete
from trialgap.pipeline.schedule import Schedule
from trialgap.pipeline.workspace import INTERRUPTED, failed_jobs, job_title

_NAMES_SUBJECTS = re.compile(r"subjects? ['\"]|\(subject ")
_LAST_JOBS = {
    "test": "analyses",
    "subgroups": "analyses of subgroups",
    "calibrate": "calibrations",
    "multiplicity": "families of claims",
    "summarise": "simulations",
}


def write_incomplete_report(schedule: Schedule) -> None:
    """Not after Ctrl-C, nor if it was the report that failed. It never hides the first failure."""
    failed = list(failed_jobs(schedule))
    if not failed or any(job is schedule.report or why == INTERRUPTED for job, why in failed):
        return
    try:
        publish_incomplete(_page(schedule, failed), schedule.root)
    except Exception as error:
        warn(f"{INCOMPLETE.as_posix()} could not be written: {error}")


def _page(schedule: Schedule, failed: list[tuple[Job, str]]) -> str:
    # Here, because every run loads this module and few need these.
    from trialgap.pipeline.stored_study import contents_of
    from trialgap.reporting.page import render_page

    jobs = [
        job for job in schedule.jobs.values() if job.folder.as_posix() in schedule.report.inputs
    ]
    finished = {job.folder: job for job in jobs if job.is_current(schedule.root)}
    contents = contents_of(
        replace(schedule.report, inputs=reading(*finished.values())), schedule.root
    )
    messages = [
        sentence_case(job_title(job)) + (why if contents.list_subjects else _discreet(job, why))
        for job, why in failed
    ]
    messages += _absent([job for job in jobs if job.folder not in finished])
    return render_page(replace(contents, failures=list(dict.fromkeys(messages)))).html


def _discreet(job: Job, message: str) -> str:
    """The page lists no subject unless the plan allows it."""
    if _NAMES_SUBJECTS.search(message):
        return f"the message names subjects, so it is only in {log_of(job.folder).as_posix()}."
    return message


def _absent(jobs: list[Job]) -> Iterator[str]:
    for rule, kind in _LAST_JOBS.items():
        if names := [f"“{job.name}”" for job in jobs if job.rule == rule]:
            caution = " Nothing below is adjusted for them." * (rule == "multiplicity")
            yield f"These {kind} are not on this page: {joined(names)}.{caution}"
