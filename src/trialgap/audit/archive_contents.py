"""What goes into an archive: the files that the plan's current jobs account for."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

from trialgap.audit.manifest import PLAN, SETTINGS, VERSIONS, ArchiveError, DataFile, as_json
from trialgap.audit.privacy import aggregate_outputs, require_no_subject_ids
from trialgap.audit.software import source_files, versions
from trialgap.core.errors import TrialgapError
from trialgap.core.files import sha256_of
from trialgap.pipeline.job import read_job
from trialgap.pipeline.layout import JOB_RECORD, REPORT_JOB, REPORTS, log_of
from trialgap.pipeline.publishing import published_files
from trialgap.pipeline.schedule import Schedule, load_schedule
from trialgap.pipeline.workspace import outdated_jobs


@dataclass(frozen=True)
class Contents:
    title: str
    version: str
    simulation_size: str | None
    files: dict[str, Path | bytes]
    data: list[DataFile]
    withheld: dict[str, str]
    recorded: dict[str, str]
    """The hash that a file had when the run read or wrote it, which it must still have."""


def last_size(plan: Path) -> str | None:
    """The simulations' size in the last report, if the plan still offers it."""
    try:
        size: str | None = read_job(plan.parent / REPORT_JOB).settings.get("size")
        return size and load_schedule(plan, size).size
    except (OSError, ValueError, KeyError, TypeError, TrialgapError):
        return None


def gather(plan: Path, size: str | None = None, *, with_data: bool) -> Contents:
    """The caller holds the folder's lock until the files have been read."""
    written = plan.read_bytes()
    schedule = load_schedule(plan, size)
    if outdated_jobs(schedule) or plan.read_bytes() != written:
        raise ArchiveError(
            f"the results in {schedule.root} are not those of the present plan, data and "
            "software. Use `trialgap archive`, and change none of them while it runs."
        )
    if not with_data:
        require_no_subject_ids(schedule.plan)
    outputs = outputs_of(schedule)
    kept = outputs if with_data else aggregate_outputs(schedule, outputs)
    data, software = _data_files(schedule, with_data), versions()
    files: dict[str, Path | bytes] = {
        PLAN: written,
        SETTINGS: as_json(schedule.plan.model_dump(mode="json")),
        VERSIONS: as_json(software),
        **{file.entry: schedule.root / file.path for file in data if file.entry},
        **kept,
        **source_files(),
    }
    withheld = {name: sha256_of(outputs[name]) for name in sorted(outputs.keys() - kept.keys())}
    recorded = {file.entry: file.sha256 for file in data if file.entry} | {
        name: digest
        for name, digest in _recorded_hashes(schedule).items()
        if isinstance(kept.get(name), Path)
    }
    title, version = schedule.plan.title, software["trialgap"]
    return Contents(title, version, size, files, data, withheld, recorded)


def outputs_of(schedule: Schedule) -> dict[str, Path]:
    """Each job's files and log, and the report. Snakemake's own log is dated, and stays out."""
    root = schedule.root
    paths = [REPORTS / name for name in published_files(root)]
    for folder in schedule.jobs:
        listed = json.loads((root / folder / JOB_RECORD).read_bytes())["files"]
        paths += [folder / name for name in (JOB_RECORD, *listed)]
        if (root / log_of(folder)).is_file():
            paths.append(log_of(folder))
    return {path.as_posix(): root / path for path in paths}


def _recorded_hashes(schedule: Schedule) -> dict[str, str]:
    by_folder = {REPORTS: published_files(schedule.root)}
    for folder in schedule.jobs:
        record = json.loads((schedule.root / folder / JOB_RECORD).read_bytes())
        by_folder[folder] = record["sha256"]
    return {
        (folder / name).as_posix(): digest
        for folder, hashes in by_folder.items()
        for name, digest in hashes.items()
    }


def _data_files(schedule: Schedule, with_data: bool) -> list[DataFile]:
    digests: dict[str, str] = {}
    for job in schedule.jobs.values():
        if job.rule == "ingest":
            digests |= job.settings["data"]
    entries: dict[str, str] = {}
    for path, digest in digests.items():
        name = re.sub(r"[^A-Za-z0-9._-]+", "_", Path(path).name)
        entries.setdefault(digest, f"data/{len(entries) + 1}/{name}")
    return [
        DataFile(
            path=path,
            sha256=digest,
            size=(schedule.root / path).stat().st_size,
            entry=entries[digest] if with_data else None,
        )
        for path, digest in digests.items()
    ]
