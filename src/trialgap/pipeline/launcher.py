"""Run a plan's workflow from anywhere."""

import shutil
import signal
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, nullcontext
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote

from trialgap.core.bundled import bundled_path
from trialgap.core.errors import TrialgapError
from trialgap.pipeline.adoption import adopt
from trialgap.pipeline.layout import REPORTS, SNAKEMAKE_LOG
from trialgap.pipeline.ledger import Ledger
from trialgap.pipeline.logs import logging_to
from trialgap.pipeline.publishing import has_incomplete, published_files, withdraw
from trialgap.pipeline.schedule import Schedule, load_schedule
from trialgap.pipeline.worker_pool import WorkerPool, workers_in
from trialgap.pipeline.workspace import failures, hold, outdated_jobs, prepare, remove_drafts


@dataclass(frozen=True)
class Run:
    schedule: Schedule
    failures: list[str]
    ran: bool
    """False if everything was already up to date."""
    complete: bool
    """Whether every result and the report are now current."""


def run_plan(
    path: Path, cores: int, snakemake_arguments: Sequence[str] = (), size: str | None = None
) -> Run:
    """Bring the results beside a plan up to date.

    With `snakemake_arguments`, Snakemake decides what to run and shows its own output.
    """
    schedule = _load_or_withdraw(path, size)
    lock, workers = hold(schedule.root), workers_in(schedule.root)
    try:
        if not snakemake_arguments:
            outdated = outdated_jobs(schedule)
            workers.load_ahead(outdated)
            prepare(schedule, outdated)
            if not outdated:
                return Run(schedule, [], ran=False, complete=True)
        log = schedule.root / SNAKEMAKE_LOG
        with nullcontext() if snakemake_arguments else logging_to(schedule.root, SNAKEMAKE_LOG):
            succeeded = _snakemake(schedule, cores, snakemake_arguments)
        where = "its output above" if snakemake_arguments else log
        messages = [] if succeeded else failures(schedule) or [f"Snakemake stopped; see {where}."]
        return Run(schedule, messages, ran=True, complete=not outdated_jobs(schedule))
    finally:
        workers.stop()
        if workers.terminated:
            remove_drafts(schedule.root)
        lock.release(force=True)


def slurm_arguments() -> list[str]:
    """What sends a run's jobs to SLURM, through the profile that comes with trialgap."""
    if find_spec("snakemake_executor_plugin_slurm") is None:
        raise TrialgapError(
            "--slurm needs Snakemake's plugin: pip install snakemake-executor-plugin-slurm."
        )
    if shutil.which("sbatch") is None:
        raise TrialgapError("--slurm needs `sbatch`. Run this on a login node of the cluster.")
    return ["--profile", str(bundled_path("workflow") / "profiles" / "slurm")]


def _load_or_withdraw(path: Path, size: str | None) -> Schedule:
    """A plan that no longer loads must not leave its last report looking current."""
    try:
        return load_schedule(path, size)
    except TrialgapError:
        if path.is_file() and (
            published_files(path.parent)
            or Ledger.of(path.parent, REPORTS).files
            or has_incomplete(path.parent)
        ):
            lock = hold(path.parent)
            adopt(path.parent)
            withdraw(path.parent)
            lock.release()
        raise


def _snakemake(schedule: Schedule, cores: int, extra: Sequence[str]) -> bool:
    """In this process, so that killing it leaves no scheduler behind and frees the lock."""
    from snakemake.cli import main

    # Snakemake reads `--config` values as YAML; quoting keeps any file name intact.
    plan = [f"plan=./{quote(schedule.path.name)}"]
    if schedule.size is not None:
        plan.append(f"size={quote(schedule.size)}")
    arguments = [
        *("--snakefile", str(bundled_path("Snakefile")), "--directory", str(schedule.root)),
        *("--config", *plan, "--cores", str(cores), "--scheduler", "greedy"),
        *("--keep-going", "--rerun-incomplete", "--nolock", *extra),
    ]
    try:
        with chdir(Path.cwd()), _noticing_interrupts(workers_in(schedule.root)):
            main(arguments)
    except SystemExit as stopped:
        return not stopped.code
    return True


@contextmanager
def _noticing_interrupts(workers: WorkerPool) -> Iterator[None]:
    """Stop on Ctrl-C or SIGTERM, and tell that from the failure that Snakemake makes of it."""
    interrupts = []

    def interrupt(number: int, _: object) -> None:
        interrupts.append(number)
        if number == signal.SIGTERM:  # unlike Ctrl-C, it may have reached no other process
            workers.terminate()
        raise KeyboardInterrupt

    previous = {
        number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        if interrupts:
            raise TrialgapError("interrupted. Run the same command to go on from here.")
