"""Compressed files and zip archives."""

import bz2
import gzip
import io
import lzma
import zlib
from dataclasses import replace
from io import BufferedIOBase
from pathlib import PurePosixPath
from typing import IO, BinaryIO
from zipfile import BadZipFile, ZipFile, is_zipfile

from trialgap.core.errors import ConfigError, DataError, listing
from trialgap.core.labels import find_label
from trialgap.core.limits import MAX_FILE_BYTES
from trialgap.ingest.readers.request import Request

PACKED = ("gzip", "bzip2", "xz", "zip")
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
_PIECE_BYTES = 2**20
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, BadZipFile)


def require_size(size: int, source: str) -> None:
    if not size:
        raise DataError(f"{source} is empty.")
    if size > MAX_FILE_BYTES:
        raise DataError(
            f"{source} is larger than the limit of {MAX_FILE_BYTES / 1024**3:g} GiB, packed or "
            "unpacked. Export only the rows and columns that the analyses need."
        )


def require_unpacked_size(file: BinaryIO, source: str) -> None:
    if is_zipfile(file):
        with ZipFile(file) as archive:
            require_size(sum(member.file_size for member in archive.infolist()), source)


def is_workbook(file: BinaryIO) -> bool:
    """Workbooks are zip archives too."""
    try:
        with ZipFile(file) as archive:
            return not _WORKBOOK_PARTS.isdisjoint(archive.namelist())
    except (*_DAMAGE, NotImplementedError, ValueError):
        return False


def unpack(file: BinaryIO, kind: str, request: Request) -> tuple[BinaryIO, Request]:
    """The file inside, and what is still asked of it."""
    try:
        stream, request = _opened(file, kind, request)
        with stream:
            # Measure first: a small file can unpack to more than the machine's memory.
            size = 0
            while piece := stream.read(_PIECE_BYTES):
                size += len(piece)
                require_size(size, request.source)
            stream.seek(0)
            return io.BytesIO(stream.read()), request
    except (*_DAMAGE, ValueError):
        raise DataError(f"{request.source} is a damaged {kind} file. Copy it again.") from None
    except RuntimeError:
        raise DataError(
            f"{request.source} has a password, or is packed in an unusual way. Unpack it first."
        ) from None


def _opened(
    file: BinaryIO, kind: str, request: Request
) -> tuple[BufferedIOBase | IO[bytes], Request]:
    match kind:
        case "gzip":
            return gzip.GzipFile(fileobj=file, mode="rb"), request
        case "bzip2":
            return bz2.BZ2File(file), request
        case "xz":
            return lzma.LZMAFile(file), request
    archive = ZipFile(file)
    members = [member for member in archive.infolist() if _is_content(member.filename)]
    names, chosen = [member.filename for member in members], 0
    if not members:
        raise DataError(f"{request.source} holds no file.")
    if len(members) > 1:
        chosen, request = choose_table(names, request)
    require_size(members[chosen].file_size, request.source)
    return archive.open(members[chosen]), request


def choose_table(names: list[str], request: Request) -> tuple[int, Request]:
    """Which of a file's tables `sheet` names, and the request without that key."""
    settings = request.settings
    if not settings.sheet and len(names) > 1:
        raise ConfigError(f"{request.source} holds {listing(names)}. Name one under `sheet`.")
    chosen = find_label(settings.sheet or names[0], names, kind="table", key="`sheet`")
    return chosen, replace(request, settings=settings.model_copy(update={"sheet": None}))


def _is_content(name: str) -> bool:
    """Not a folder, nor a hidden file such as macOS adds."""
    return not name.endswith("/") and not PurePosixPath(name).name.startswith(".")
