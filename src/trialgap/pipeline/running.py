"""What every job script does around its work: check inputs, log, and write all or nothing."""

import gc
import os
import shutil
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from trialgap.core.errors import TrialgapError
from trialgap.pipeline.job import Job, holds_output, write_record
from trialgap.pipeline.layout import SCRATCH, log_of

ERROR_MARK = "error: "
"""A failed job's log ends with its one message, after this."""


@contextmanager
def running_job() -> Iterator[tuple[Job, Path]]:
    """The job named on the command line, and a folder that becomes its output on success.

    Standard error is the job's log; standard output gets one line of progress.
    """
    gc.freeze()
    gc.enable()
    job = Job.from_spec(sys.argv[1])
    scratch = SCRATCH / f"{job.digest[:16]}-{os.getpid()}"
    print(f"{job.title}\n{job.spec}", file=sys.stderr)
    try:
        _require_current_inputs(job)
        scratch.mkdir(parents=True)
        yield job, scratch
        write_record(job, scratch)
        shutil.rmtree(job.folder, ignore_errors=True)
        job.folder.parent.mkdir(parents=True, exist_ok=True)
        scratch.rename(job.folder)
    except Exception as error:
        show_progress("FAILED", job)
        sys.exit(f"{ERROR_MARK}{_explain(error, job)}")
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    print("finished", file=sys.stderr)
    show_progress("done", job)


def _require_current_inputs(job: Job) -> None:
    for folder, digest in job.inputs.items():
        if not holds_output(Path(folder), digest):
            raise TrialgapError(
                f"{folder} is incomplete, or was made from other settings, data or code. "
                "Use `trialgap run`, which remakes it, or pass --forceall to Snakemake."
            )


def _explain(error: Exception, job: Job) -> str:
    if isinstance(error, TrialgapError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Use fewer replicates, imputations or cores."
    if isinstance(error, OSError):
        return f"{error.filename or 'the system'}: {error.strerror or error}."
    traceback.print_exception(error)
    return (
        f"a fault in trialgap ({type(error).__name__}: {error}). "
        f"Please report it with {log_of(job.folder)}."
    )


def show_progress(state: str, job: Job) -> None:
    """In one write, so that the lines of parallel jobs do not mix."""
    with suppress(OSError, UnicodeError):  # a closed terminal must not fail a job
        print(f"  {state:<7}{job.rule:<11}{job.name}".rstrip() + "\n", end="", flush=True)
