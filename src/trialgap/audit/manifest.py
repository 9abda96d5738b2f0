"""The archive format. Every later release must still read what version 1 wrote."""

import json
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from trialgap.audit.printable import printable
from trialgap.core.errors import TrialgapError

FORMAT_VERSION = 1

MANIFEST = "manifest.json"
CRATE = "ro-crate-metadata.json"
PLAN = "config.yaml"
SETTINGS = "settings.json"
VERSIONS = "versions.json"
PAGE = "reports/report.html"
SOURCE = "source/"

MAX_ENTRIES = 100_000
MAX_TOTAL_BYTES = 16 * 1024**3
MAX_BYTES_IN_MEMORY = 64 * 1024**2
"""For a file that is parsed whole: the manifest, the settings, the page or a result table."""

Digest = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]


class ArchiveError(TrialgapError):
    """An archive cannot be written, read or replayed."""

    def __str__(self) -> str:
        return "\n".join(map(printable, super().__str__().split("\n")))


class _Record(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True)


class DataFile(_Record):
    path: str
    """As the plan spells it. Only ever a label: nothing is read from or written to it."""
    sha256: Digest
    size: int
    entry: str | None
    """Its name in the archive, or None if it was left out."""


class Manifest(_Record):
    format_version: Annotated[int, Field(ge=1)]
    simulation_size: Annotated[str, Field(pattern=r"^[^\x00]{1,1000}$")] | None
    """The `--size` that the plan was run at."""
    data: list[DataFile]
    files: dict[str, Digest]
    """Every file in the archive but the manifest."""
    withheld: dict[str, Digest]
    """The outputs that were left out for privacy."""
    corrections: list[str] = Field(default_factory=list)
    """The names of those that the software had. The first release had none, and wrote no key."""
    changed_defaults: list[str] = Field(default_factory=list)
    """Likewise."""

    def digests(self) -> dict[str, str]:
        """Of every file, whether it is in the archive or withheld."""
        return self.withheld | self.files

    @model_validator(mode="after")
    def _is_whole(self) -> "Manifest":
        for name in (PLAN, SETTINGS, VERSIONS):
            if name not in self.files:
                raise ValueError(f"it does not list {name}")
        for file in self.data:
            if file.entry is not None and self.files.get(file.entry) != file.sha256:
                raise ValueError(f"`data` and `files` disagree about {file.entry!r}")
        return self


def as_json(content: object) -> bytes:
    return (json.dumps(content, indent=1) + "\n").encode()


def parse_object(content: bytes) -> dict[str, Any]:
    """A JSON object. Raises ValueError for anything else, and for a key that appears twice."""
    try:
        parsed = json.loads(content, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if not isinstance(parsed, dict):
        raise ValueError("it is not a JSON object")
    return parsed


def parse_manifest(content: bytes, source: str) -> Manifest:
    try:
        fields = parse_object(content)
        version = fields.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise ArchiveError(
                f"{source} has format version {version}, and this trialgap reads up to version "
                f"{FORMAT_VERSION}. Upgrade trialgap."
            )
        return Manifest.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        problem = f"{key!r}: {first['msg']}" if key else str(first["ctx"]["error"])
    except ValueError as error:
        problem = str(error)
    raise ArchiveError(f"{source}: {MANIFEST} is not valid ({problem}). Get another copy.")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r} appears twice")
        found[key] = value
    return found
