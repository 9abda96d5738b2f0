"""What every job script does around its work: check inputs, log, and write all or nothing."""

import shutil
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from trialgap.core.errors import TrialgapError
from trialgap.pipeline.job import Job, store_output
from trialgap.pipeline.layout import SCRATCH, log_of
from trialgap.pipeline.loaded_source import require_expected_source

ERROR_MARK = "error: "
"""A failed job's log ends with its one message, after this."""


@contextmanager
def running_job() -> Iterator[tuple[Job, Path]]:
    """The job that the script was started for, and a folder that becomes its output on success.

    Standard error is the job's log; standard output gets one line of progress.
    """
    job = Job.from_spec(sys.argv[1])
    print(f"{job.title}\n{job.spec}", file=sys.stderr)
    try:
        _require_current_inputs(job)
        with scratch_folder() as draft:
            yield job, draft
            _require_current_inputs(job)
            store_output(job, draft)
    except Exception as error:
        show_progress("FAILED", job)
        sys.exit(f"{ERROR_MARK}{_explain(error, job)}")
    print("finished", file=sys.stderr)
    show_progress("done", job)


@contextmanager
def scratch_folder(root: Path = Path()) -> Iterator[Path]:
    """Not from `tempfile`, whose private access rights the files would keep on Windows."""
    folder = root / SCRATCH / uuid4().hex[:16]
    folder.mkdir(parents=True)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _require_current_inputs(job: Job) -> None:
    require_expected_source()
    if faulty := job.faulty_inputs():
        raise TrialgapError(f"{faulty[0]} changed during the run. Run again to remake it.")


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
        print(f"  {state:<7}{job.rule:<10} {job.name}".rstrip() + "\n", end="", flush=True)
