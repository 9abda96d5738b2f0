"""What trialgap recorded as its own. Outputs are written and removed only through a `Ledger`.

- A file that is recorded, and is as it was written, may be removed.
- A file that is recorded but has changed holds someone's work: it is moved to `altered/`.
- Anything else, a link included, is the user's. If it is in the way, the run stops and names it.
"""

import hashlib
import json
import os
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from trialgap.core.errors import TrialgapError, listing
from trialgap.core.files import replacing, sha256_of
from trialgap.pipeline.layout import PRIVATE


@dataclass
class Ledger:
    """The files of one owner. Paths are relative to `root`, the plan's folder."""

    root: Path
    owner: Path
    """A job's folder, a log, or a folder of published files."""
    files: dict[Path, str | None] = field(default_factory=dict)
    """Each one's SHA-256, or None while that is not known."""
    seal: str | None = None
    """What the files were made from. None unless all of them were put in place."""

    @classmethod
    def of(cls, root: Path, owner: Path) -> "Ledger":
        """Empty if there is none, or if it is damaged."""
        empty = cls(root, owner)
        return cls._read(root, empty.path) or empty

    @classmethod
    def all_in(cls, root: Path, top: Path) -> list["Ledger"]:
        paths = sorted((root / top / PRIVATE).glob("*.ledger"))
        return [ledger for path in paths if (ledger := cls._read(root, path))]

    @classmethod
    def _read(cls, root: Path, path: Path) -> "Ledger | None":
        with suppress(OSError, ValueError, TypeError):
            checksum, _, body = path.read_text(encoding="utf-8").strip().partition("\n")
            if checksum == _hash(body):
                owner, seal, files = json.loads(body)
                return cls(root, Path(owner), {Path(name): h for name, h in files}, seal)
        return None

    @property
    def path(self) -> Path:
        name = _hash(self.owner.as_posix())[:16]
        return self.root / self.owner.parts[0] / PRIVATE / f"{name}.ledger"

    def save(self) -> None:
        files = [(path.as_posix(), digest) for path, digest in self.files.items()]
        body = json.dumps([self.owner.as_posix(), self.seal, files])
        with replacing(self.path) as temporary:
            temporary.write_text(f"{_hash(body)}\n{body}\n", encoding="utf-8")

    def holds(self, seal: str) -> bool:
        return self.seal == seal and not self.damaged()

    def damaged(self) -> list[Path]:
        """The files that are gone, or are not as they were written."""
        return [path for path in self.files if not self._is_as_written(path)]

    def claim(self, files: Mapping[Path, str | None]) -> None:
        """Give up the present files, and record others before they exist, in case of a kill."""
        require_clear(self.root, self.obstacles(files))
        self._give_up()
        self.files = dict(files)
        self.save()

    def place(self, sources: Mapping[Path, Path], seal: str) -> None:
        """Move files in, in order, in place of the present ones. `sources` are by destination."""
        self.claim({path: sha256_of(source) for path, source in sources.items()})
        for path, source in sources.items():
            (self.root / path).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(source, self.root / path)
        self.seal = seal
        self.save()

    def remove(self) -> None:
        """The files, the folders that this leaves empty, and the ledger. Not while jobs run."""
        self._give_up()
        for path in self.files:
            remove_empty_parents(self.root, path)
        self.path.unlink(missing_ok=True)
        self.files = {}

    def obstacles(self, paths: Iterable[Path]) -> list[Path]:
        """What the user has at these paths, or in the place of a folder above them."""
        found = []
        for path in paths:
            if above := _unusable_parent(self.root, path):
                found.append(above)
            elif os.path.lexists(self.root / path) and not (
                path in self.files and is_plain_file(self.root, path)
            ):
                found.append(path)
        return list(dict.fromkeys(found))

    def _is_as_written(self, path: Path) -> bool:
        return is_plain_file(self.root, path) and (
            self.files[path] is None or self.files[path] == sha256_of(self.root / path)
        )

    def _give_up(self) -> None:
        if self.seal is not None:
            self.seal = None
            self.save()
        for path in reversed(self.files):
            if not is_plain_file(self.root, path):
                continue
            if self._is_as_written(path) or not (self.root / path).stat().st_size:
                (self.root / path).unlink()
            else:
                _set_aside(self.root, path)


def require_clear(root: Path, obstacles: Iterable[Path]) -> None:
    if names := [(root / path).absolute() for path in obstacles]:
        verb, them = ("is", "it") if len(names) == 1 else ("are", "them")
        raise TrialgapError(
            f"{listing(names, most=30)} {verb} in the way, and trialgap has no record of writing "
            f"{them}. Move {them} elsewhere, or give the plan a folder of its own, and run again."
        )


def is_plain_file(root: Path, path: Path) -> bool:
    """Neither a link nor behind one. Only `results/` and `reports/` themselves may be links."""
    return not _unusable_parent(root, path) and stat.S_ISREG(_mode(f"{root}/{path}"))


def remove_empty_parents(root: Path, path: Path) -> None:
    if not _unusable_parent(root, path):
        with suppress(OSError):
            for parent in path.parents[:-2]:
                with suppress(FileNotFoundError):
                    (root / parent).rmdir()


def numbered(folder: Path) -> Iterator[Path]:
    """`folder`, then `folder-2` and so on: for files whose exact place does not matter."""
    yield folder
    yield from (folder.with_name(f"{folder.name}-{number}") for number in count(2))


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _set_aside(root: Path, path: Path) -> None:
    top, *below = path.parts
    places = (folder.joinpath(*below) for folder in numbered(Path(top, "altered")))
    kept = next(place for place in places if not Ledger(root, place).obstacles([place]))
    (root / kept).parent.mkdir(parents=True, exist_ok=True)
    (root / path).rename(root / kept)
    warn(f"the changed {path.as_posix()} is kept as {kept.as_posix()}.")


def _unusable_parent(root: Path, path: Path) -> Path | None:
    for depth in range(2, len(path.parts)):
        mode = _mode("/".join((str(root), *path.parts[:depth])))
        if stat.S_ISLNK(mode) or stat.S_ISREG(mode):
            return Path(*path.parts[:depth])
    return None


def _mode(name: str) -> int:
    """Of the link itself, if it is one. By name: making `Path`s took most of a check."""
    try:
        return os.lstat(name).st_mode
    except (FileNotFoundError, NotADirectoryError):
        return 0


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
