"""Take over files that have no ledger, because release 0.1 wrote them or the ledger is lost.

A job's record and its log both name their own place, which a user's file or a copy does not.
Their ledgers get no seal, so the files may be removed but are never taken for current.
"""

import json
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from trialgap.pipeline.job import Job, read_job
from trialgap.pipeline.layout import JOB_RECORD, LOGS, REPORTS, RESULTS, SNAKEMAKE_LOG, log_of
from trialgap.pipeline.ledger import Ledger, is_plain_file, warn
from trialgap.pipeline.publishing import as_published

_NOT_OURS = (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError)
_OLD_SCRATCH = RESULTS / ".scratch"
_OLD_STAMP = ".snakemake_timestamp"


def adopt(root: Path, jobs: Iterable[Job] = ()) -> None:
    """`jobs` are the plan's. Their logs may be empty, if a run was killed as they began."""
    known = {ledger.owner for ledger in Ledger.all_in(root, RESULTS)}
    folders = {path.parent for path in _found(root, RESULTS, JOB_RECORD)} - known
    adopted = [folder for folder in sorted(folders) if _adopt_job(root, folder)]
    if adopted:
        others = f" and {len(adopted) - 1} more" if adopted[1:] else ""
        warn(
            f"{adopted[0].as_posix()}{others} cannot be checked, since an older trialgap wrote "
            "the results or their ledger is damaged. What the plan needs will be made again."
        )
    planned = {SNAKEMAKE_LOG, *(log_of(job.folder) for job in jobs)}
    for log in _found(root, LOGS, "*.log") - known:
        if _is_our_log(root, log) or (log in planned and not (root / log).stat().st_size):
            Ledger(root, log, {log: None}).save()
    _adopt_reports(root)
    if not (root / _OLD_SCRATCH).is_symlink():
        for folder in (root / _OLD_SCRATCH).glob("*"):
            if re.fullmatch(r"[0-9a-f]{16}-\d+", folder.name):
                shutil.rmtree(folder, ignore_errors=True)


def _adopt_reports(root: Path) -> None:
    """The report job lists what it published."""
    ledger = as_published(root)
    if (
        not Ledger.of(root, REPORTS).files
        and _is_sound(ledger)
        and None not in ledger.files.values()
    ):
        ledger.files = {p: digest for p, digest in ledger.files.items() if is_plain_file(root, p)}
        if ledger.files:
            ledger.save()


def _adopt_job(root: Path, folder: Path) -> bool:
    with suppress(*_NOT_OURS):
        record = json.loads((root / folder / JOB_RECORD).read_bytes())
        if read_job(root / folder).folder == folder:
            hashes, names = record.get("sha256", {}), [*record["files"], _OLD_STAMP, JOB_RECORD]
            ledger = Ledger(root, folder, {folder / name: hashes.get(name) for name in names})
            if _is_sound(ledger):
                ledger.save()
                return True
    return False


def _is_sound(ledger: Ledger) -> bool:
    """A record is only text, and must not reach beyond its own folder."""
    return all(
        ledger.owner in path.parents
        and ".." not in path.parts
        and (digest is None or re.fullmatch(r"[0-9a-f]{64}", str(digest)))
        for path, digest in ledger.files.items()
    )


def _is_our_log(root: Path, log: Path) -> bool:
    with suppress(*_NOT_OURS), (root / log).open(encoding="utf-8", errors="replace") as file:
        start = file.read(2**20)
        if log == SNAKEMAKE_LOG:
            return start.startswith("Assuming unrestricted") or "Building DAG of jobs" in start
        spec = next((line for line in start.split("\n") if line.startswith('{"rule":')), "")
        return log_of(Job.from_spec(spec).folder) == log
    return False


def _found(root: Path, folder: Path, pattern: str) -> set[Path]:
    paths = (path.relative_to(root) for path in (root / folder).rglob(pattern))
    return {path for path in paths if is_plain_file(root, path)}
