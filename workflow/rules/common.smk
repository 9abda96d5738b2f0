"""Load the plan, tell Snakemake which jobs are current, and get the folder ready for the rest."""

import atexit
import signal
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

from trialgap.pipeline.garbage_collection import collect_rarely

collect_rarely()

from trialgap.core.bundled import bundled_path
from trialgap.core.errors import TrialgapError
from trialgap.pipeline.example_data import write_example_data
from trialgap.pipeline.incomplete_report import write_incomplete_report
from trialgap.pipeline import layout, workspace
from trialgap.pipeline.request_files import SCRIPTS, request_file, write_requests
from trialgap.pipeline.schedule import load_schedule
from trialgap.pipeline.stamps import stamp_of, stamp_only
from trialgap.pipeline.worker_pool import workers_in


@contextmanager
def without_traceback():
    try:
        yield
    except (TrialgapError, OSError) as error:
        raise WorkflowError(str(error)) from None


# There is no `configfile:` directive, because Snakemake would merge a user's plan into it.
# The plan is read here instead, with its labels kept as typed.
if "plan" in config:
    PLAN = Path(unquote(config["plan"]))
else:
    PLAN = Path([*workflow.overwrite_configfiles, "config.yaml"][-2:][0])

with without_traceback():
    if PLAN.resolve() == bundled_path("config.yaml"):
        write_example_data(PLAN.parent / "data")
    SCHEDULE = load_schedule(PLAN, unquote(str(config["size"])) if "size" in config else None)

# Released after the workers stop, and before Python unloads what a lock's finaliser needs.
LOCKS = []
atexit.register(LOCKS.clear)
WORKERS = workers_in(SCHEDULE.root)
EVERY_JOB = [stamp_of(job).as_posix() for job in SCHEDULE.jobs.values()]
REQUESTS = [job.spec for job in SCHEDULE.jobs.values()]
ON_SIGTERM = signal.getsignal(signal.SIGTERM)


workdir: str(SCHEDULE.root)


def adjust_snakemake():
    """For an input function to call: before that these settings do not exist, and after it, in
    `onstart`, they have been read."""
    if workflow.execution_settings and workflow.local_exec:
        # A rule only hands its job to a worker, so it needs a thread, not a Snakemake of its own.
        workflow.execution_settings.use_threads = True
        # This limit protects a cluster's queue. Here its timer only delays the exit by a second.
        workflow.scheduling_settings.max_jobs_per_timespan = None


# Snakemake chooses its jobs before `onstart`. A cluster's nodes read this file too, and only obey.
REFUSAL = None
if workflow.is_main_process:
    try:
        if (SCHEDULE.root / layout.LOCK).parent.exists():
            LOCKS.append(workspace.hold(SCHEDULE.root))
    except TrialgapError as error:
        REFUSAL = error  # for later, so that a dry run may look on while another run works
    else:
        with without_traceback():
            OUTDATED = workspace.outdated_jobs(SCHEDULE)
            stale = {job.folder for job in OUTDATED}
            stamp_only(SCHEDULE.root, [j for j in SCHEDULE.jobs.values() if j.folder not in stale])


onstart:
    # Snakemake has just replaced `trialgap run`'s handler with its own, which lets jobs finish.
    if callable(ON_SIGTERM):
        signal.signal(signal.SIGTERM, ON_SIGTERM)
    with without_traceback():
        if REFUSAL:
            raise REFUSAL
        LOCKS.append(workspace.hold(SCHEDULE.root))
        workspace.prepare(SCHEDULE, OUTDATED)
        write_requests(SCHEDULE.root, REQUESTS)
    if workflow.local_exec:
        WORKERS.load_ahead(OUTDATED)


onerror:
    for message in workspace.failures(SCHEDULE):
        print(f"error: {message}", file=sys.stderr)
    if not WORKERS.terminated:
        write_incomplete_report(SCHEDULE)
