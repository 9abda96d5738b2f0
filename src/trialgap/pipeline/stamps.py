"""The empty files that Snakemake knows as jobs' outputs.

Snakemake deletes a rule's declared outputs before a job and after a failure, whoever wrote them,
and it trusts any that exist. So it is shown only stamps, which stand for exactly the current jobs.
"""

from collections.abc import Iterable
from pathlib import Path

from trialgap.pipeline.job import Job
from trialgap.pipeline.layout import RESULTS, STAMPS
from trialgap.pipeline.ledger import remove_empty_parents


def stamp_of(job: Job) -> Path:
    return STAMPS / job.rule / job.folder.relative_to(RESULTS)


def stamp_only(root: Path, current: Iterable[Job]) -> None:
    """`current` is in the schedule's order, so that no stamp is older than those of its inputs."""
    wanted = dict.fromkeys(root / stamp_of(job) for job in current)
    for stamp in list((root / STAMPS).rglob("*")):
        if stamp.is_file() and stamp not in wanted:
            stamp.unlink()
            remove_empty_parents(root, stamp.relative_to(root))
    for stamp in wanted:
        if not stamp.exists():
            stamp.parent.mkdir(parents=True, exist_ok=True)
            stamp.touch()
