"""The state of a plan's folder: who holds it, what is out of date, and what failed."""

import shutil
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from trialgap.core.errors import TrialgapError
from trialgap.pipeline.job import Job, holds_output
from trialgap.pipeline.layout import JOB_RECORD, LOCK, LOGS, RESULTS, SCRATCH, log_of
from trialgap.pipeline.publishing import is_intact, withdraw
from trialgap.pipeline.running import ERROR_MARK
from trialgap.pipeline.schedule import Schedule
from trialgap.pipeline.simulation_jobs import shards_of_any_size

_KINDS = {"ingest": "trial", "simulate": "simulation", "summarise": "simulation", "report": ""}


def hold(root: Path) -> BaseFileLock:
    """Lock the folder while the result is referenced. The system frees it if the process dies."""
    path = root.resolve() / LOCK
    path.parent.mkdir(exist_ok=True)
    lock = FileLock(path, is_singleton=True, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise TrialgapError(
            f"another run is working in {root}. Wait for it to end, or stop it, then run again."
        ) from None
    return lock


def outdated_jobs(schedule: Schedule) -> list[Job]:
    root = schedule.root
    return [
        job
        for job in schedule.jobs.values()
        if not job.is_current(root) or (job is schedule.report and not is_intact(root))
    ]


def tidy(schedule: Schedule) -> None:
    """Before jobs start: remove what the plan no longer asks for, and a report that is stale."""
    root = schedule.root
    if outdated_jobs(schedule):
        withdraw(root)
    shutil.rmtree(root / SCRATCH, ignore_errors=True)
    wanted = {*schedule.jobs, *shards_of_any_size(schedule.plan)}
    for record in list((root / RESULTS).rglob(JOB_RECORD)):
        if record.parent.relative_to(root) not in wanted:
            _remove(record.parent, root / RESULTS)
    logs = {root / log_of(folder) for folder in wanted}
    for log in list((root / LOGS).glob("*/**/*.log")):
        if log not in logs:
            _remove(log, root / LOGS)


def discard(schedule: Schedule, jobs: list[Job]) -> None:
    """Remove jobs' outputs and logs, so that Snakemake runs them whatever it remembers."""
    for job in jobs:
        shutil.rmtree(schedule.root / job.folder, ignore_errors=True)
        (schedule.root / log_of(job.folder)).unlink(missing_ok=True)


def failures(schedule: Schedule) -> list[str]:
    """One message for each job that had its inputs, started, and did not finish."""
    root, messages = schedule.root, []
    for job in outdated_jobs(schedule):
        log = root / log_of(job.folder)
        if log.exists() and all(holds_output(root / f, d) for f, d in job.inputs.items()):
            _, failed, message = log.read_text("utf-8", "replace").rpartition(f"\n{ERROR_MARK}")
            message = message.strip() if failed else f"stopped early; see {log}."
            kind = _KINDS.get(job.rule, "analysis")
            messages.append(f"{kind} {job.name!r} ({job.rule}): {message}" if kind else message)
    return list(dict.fromkeys(messages))


def _remove(path: Path, top: Path) -> None:
    """Remove a file or folder, and the folders that this leaves empty below `top`."""
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
    for parent in path.parents:
        if parent == top or any(parent.iterdir()):
            break
        parent.rmdir()
