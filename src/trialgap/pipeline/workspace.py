"""The state of a plan's folder: who holds it, what is out of date, and what failed."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from trialgap.core.errors import TrialgapError
from trialgap.pipeline.adoption import adopt
from trialgap.pipeline.job import Job
from trialgap.pipeline.layout import (
    JOB_RECORD,
    LOCK,
    REPORT_JOB,
    REPORTS,
    RESULTS,
    SCRATCH,
    SNAKEMAKE_LOG,
    log_of,
)
from trialgap.pipeline.ledger import Ledger, require_clear, warn
from trialgap.pipeline.publishing import is_intact, withdraw
from trialgap.pipeline.running import ERROR_MARK
from trialgap.pipeline.schedule import Schedule
from trialgap.pipeline.simulation_jobs import shards_of_any_size

INTERRUPTED = "interrupted."
_KINDS = {
    "trials": "trial",
    "analyses": "analysis",
    "multiplicity": "family",
    "simulations": "simulation",
}


def hold(root: Path) -> BaseFileLock:
    """Lock the folder while the result is referenced. The system frees it if the process dies."""
    require_clear(root, [top for top in (RESULTS, REPORTS) if (root / top).is_file()])
    path = root.resolve() / LOCK
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path, is_singleton=True, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise TrialgapError(
            f"another run is working in {root}. Wait for it to end, or stop it, then run again."
        ) from None
    return lock


def outdated_jobs(schedule: Schedule) -> list[Job]:
    """Those whose output is absent, is from other settings, data or code, or has changed since."""
    root = schedule.root
    return [
        job
        for job in schedule.jobs.values()
        if not job.is_current(root) or (job is schedule.report and not is_intact(root))
    ]


def prepare(schedule: Schedule, outdated: list[Job]) -> None:
    """Before jobs start: remove what is out of date, and what the plan no longer asks for."""
    root = schedule.root
    adopt(root, schedule.jobs.values())
    remove_drafts(root)
    if outdated:
        for owner in (*(job.folder for job in outdated), REPORTS):
            _report_damage(Ledger.of(root, owner))
        withdraw(root)
    kept = {*schedule.jobs, *shards_of_any_size(schedule.plan)} - {job.folder for job in outdated}
    kept |= {*map(log_of, kept), SNAKEMAKE_LOG}
    for ledger in Ledger.all_in(root, RESULTS):
        if ledger.owner not in kept:
            ledger.remove()
    # The names of a job's other files are known, and checked, only when it ends.
    needed = [path for job in outdated for path in (job.folder / JOB_RECORD, log_of(job.folder))]
    require_clear(root, Ledger(root, RESULTS).obstacles(needed))


def remove_drafts(root: Path) -> None:
    """What killed jobs had begun to write."""
    for draft in (root / SCRATCH).glob("[0-9a-f]" * 16):
        shutil.rmtree(draft, ignore_errors=True)


def failures(schedule: Schedule) -> list[str]:
    """One message for each job that started and did not finish."""
    return list(dict.fromkeys(job_title(job) + why for job, why in failed_jobs(schedule)))


def job_title(job: Job) -> str:
    """What leads a message about it."""
    if job.folder == REPORT_JOB:
        return ""
    return f"{_KINDS.get(job.folder.parts[1], '')} {job.name!r} ({job.rule}): ".lstrip()


def failed_jobs(schedule: Schedule) -> Iterator[tuple[Job, str]]:
    root = schedule.root
    for job in schedule.jobs.values():
        log = root / log_of(job.folder)
        if not (log.is_file() and Ledger.of(root, log_of(job.folder)).files):
            continue
        text = log.read_text("utf-8", "replace")
        _, failed, message = text.rpartition(f"\n{ERROR_MARK}")
        if failed:
            yield job, message.strip()
        elif text.rstrip().endswith(KeyboardInterrupt.__name__):
            yield job, INTERRUPTED
        elif not Ledger.of(root, job.folder).seal:
            yield job, f"stopped early; see {log}."


def _report_damage(ledger: Ledger) -> None:
    for path in ledger.damaged() if ledger.seal else ():
        fault = (
            "has changed since trialgap wrote it" if (ledger.root / path).exists() else "is gone"
        )
        warn(f"{path.as_posix()} {fault}, so it will be made again.")
