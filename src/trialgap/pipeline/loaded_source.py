"""Make sure that the source a job ran is the source that its fingerprint was taken from.

Fingerprints are taken as a run starts, and a module may be loaded hours later. So a worker notes
each file's hash as it loads it. A module that changes once it is loaded does no harm.
"""

import sys
from collections.abc import Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from trialgap.core.bundled import PACKAGE
from trialgap.core.errors import TrialgapError
from trialgap.core.files import sha256_of

_loaded: dict[str, str] = {}
_expected: dict[str, str] = {}


def watch_imports() -> None:
    for name, module in list(sys.modules.items()):
        if _is_ours(name) and module.__file__:
            note_loaded(Path(module.__file__))
    sys.meta_path.insert(0, _Finder())


def note_loaded(file: Path) -> None:
    _loaded[str(file.resolve())] = sha256_of(file)


def expect(hashes: Mapping[str, str]) -> None:
    """The files of the coming job's fingerprint, by their resolved paths."""
    _expected.clear()
    _expected.update(hashes)


def require_expected_source() -> None:
    for name, expected in _expected.items():
        # Templates are read when they are used, so they must still be as they were.
        found = _loaded.get(name, expected) if name.endswith(".py") else sha256_of(Path(name))
        if found != expected:
            raise TrialgapError(f"{name} changed during the run. Run again.")


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == PACKAGE.name


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType | None:
        code = super().get_code(fullname)
        note_loaded(Path(self.path))
        return code


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if _is_ours(name) else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec
