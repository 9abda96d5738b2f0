"""One job: everything that its output depends on, as one JSON string."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from trialgap.core.files import hashes_below
from trialgap.pipeline.layout import JOB_RECORD
from trialgap.pipeline.ledger import Ledger


@dataclass(frozen=True)
class Job:
    rule: str
    name: str
    """The trial, analysis or study that the job serves."""
    folder: Path
    settings: Mapping[str, Any]
    code: str
    inputs: Mapping[str, str]
    """The digest of each job that this one reads, by its folder, in stage order."""

    @cached_property
    def spec(self) -> str:
        return json.dumps(
            {
                "rule": self.rule,
                "name": self.name,
                "folder": self.folder.as_posix(),
                "settings": self.settings,
                "code": self.code,
                "inputs": self.inputs,
            },
            separators=(",", ":"),
        )

    @classmethod
    def from_spec(cls, spec: str) -> "Job":
        fields = json.loads(spec)
        return cls(**{**fields, "folder": Path(fields["folder"])})

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.spec.encode()).hexdigest()

    @property
    def title(self) -> str:
        return f"{self.rule} {self.name}".strip()

    def is_current(self, root: Path = Path()) -> bool:
        """Whether its folder holds its whole output, unchanged."""
        return Ledger.of(root, self.folder).holds(self.digest)

    def faulty_inputs(self, root: Path = Path()) -> list[str]:
        return [
            folder
            for folder, digest in self.inputs.items()
            if not Ledger.of(root, Path(folder)).holds(digest)
        ]


def reading(*jobs: Job) -> dict[str, str]:
    """The `inputs` of a job that reads these."""
    return {job.folder.as_posix(): job.digest for job in jobs}


def store_output(job: Job, draft: Path, root: Path = Path()) -> None:
    """Move the files of `draft` to the job's folder, and then its record."""
    hashes = hashes_below(draft)
    record = {
        "digest": job.digest,
        "job": json.loads(job.spec),
        "files": list(hashes),
        "sha256": hashes,
    }
    (draft / JOB_RECORD).write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
    sources = {job.folder / name: draft / name for name in (*hashes, JOB_RECORD)}
    Ledger.of(root, job.folder).place(sources, job.digest)


def files_in(folder: Path) -> list[Path]:
    """A job's files, without those that a user has put beside them."""
    if not (folder / JOB_RECORD).exists():  # a draft, which holds nothing else
        return sorted(folder.iterdir())
    return [folder / name for name in json.loads((folder / JOB_RECORD).read_bytes())["files"]]


def read_job(folder: Path) -> Job:
    """The job that made a folder."""
    return Job.from_spec(json.dumps(json.loads((folder / JOB_RECORD).read_bytes())["job"]))
