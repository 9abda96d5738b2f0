"""Write an archive whose bytes depend on its contents alone."""

import hashlib
import io
import os
import stat
import zipfile
from contextlib import suppress
from pathlib import Path

from trialgap.audit import corrections, manifest
from trialgap.audit.archive_contents import Contents
from trialgap.audit.crate import describe
from trialgap.audit.manifest import ArchiveError, Manifest, as_json
from trialgap.audit.reading import open_archive
from trialgap.core.files import replacing

_UNIX = 3


def write_archive(contents: Contents, output: Path) -> str:
    """Write the zip file whole or not at all, and return the SHA-256 of its manifest."""
    _require_within_limits(contents)
    require_replaceable(output)
    with replacing(output) as temporary, zipfile.ZipFile(temporary, "w") as target:
        files = {name: _add(target, name, contents.files[name]) for name in sorted(contents.files)}
        for name, digest in contents.recorded.items():
            if files[name] != digest:
                raise ArchiveError(f"{name} changed while it was archived. Run again.")
        crate = describe(contents.title, files, contents.data, contents.version)
        files[manifest.CRATE] = _add(target, manifest.CRATE, crate)
        listed = Manifest(
            format_version=manifest.FORMAT_VERSION,
            simulation_size=contents.simulation_size,
            data=contents.data,
            files=files,
            withheld=contents.withheld,
            corrections=[one.name for one in corrections.CORRECTIONS],
            changed_defaults=[one.name for one in corrections.CHANGED_DEFAULTS],
        )
        return _add(target, manifest.MANIFEST, as_json(listed.model_dump()))


def require_replaceable(output: Path) -> None:
    """Only an intact archive shows that trialgap wrote it; any other file is the user's."""
    if not os.path.lexists(output):
        return
    if output.is_file() and not output.is_symlink():
        with suppress(ArchiveError), open_archive(output) as earlier:
            if not earlier.mismatches():
                return
    raise ArchiveError(
        f"{output} is in the way, and is not an archive as trialgap wrote it. "
        "Move it, or choose another --output."
    )


def _add(target: zipfile.ZipFile, name: str, content: Path | bytes) -> str:
    entry = zipfile.ZipInfo(name, date_time=(1980, 1, 1, 0, 0, 0))
    entry.create_system, entry.external_attr = _UNIX, (stat.S_IFREG | 0o644) << 16
    entry.compress_type, entry.file_size = zipfile.ZIP_DEFLATED, _size(content)
    digest = hashlib.sha256()
    with (
        io.BytesIO(content) if isinstance(content, bytes) else content.open("rb") as source,
        target.open(entry, "w") as packed,
    ):
        while piece := source.read(2**20):
            digest.update(piece)
            packed.write(piece)
    return digest.hexdigest()


def _size(content: Path | bytes) -> int:
    return len(content) if isinstance(content, bytes) else content.stat().st_size


def _require_within_limits(contents: Contents) -> None:
    """Never write what `verify` would refuse. The crate and the manifest are still to come."""
    size = sum(map(_size, contents.files.values())) + 2 * manifest.MAX_BYTES_IN_MEMORY
    if len(contents.files) + 2 > manifest.MAX_ENTRIES or size > manifest.MAX_TOTAL_BYTES:
        raise ArchiveError(
            f"an archive holds at most {manifest.MAX_ENTRIES:,} files and "
            f"{manifest.MAX_TOTAL_BYTES / 1024**3:g} GiB. Split the plan, or use --without-data."
        )
