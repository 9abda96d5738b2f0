"""A stage's code fingerprint: the source that it imports, and its libraries' versions."""

import ast
import hashlib
import re
import sys
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.core.bundled import PACKAGE
from trialgap.core.files import sha256_of
from trialgap.pipeline.request_files import script_of

_DISTRIBUTIONS = {"yaml": "pyyaml"}
# The linter allows only absolute imports, one to a statement, at the start of a line.
_IMPORT = re.compile(
    r"^ *(from [\w.]+ import (?:\([^)]*\)|[\w, ]+)|import [\w.]+(?: as \w+)?)(?:  #.*)?$",
    re.MULTILINE,
)
_ONLY_FOR_TYPES = re.compile(r"^if TYPE_CHECKING:\n(?:(?:    .*)?\n)+", re.MULTILINE)


class Code(NamedTuple):
    """What a fingerprint stands for."""

    imports: tuple[str, ...]
    hashes: dict[str, str]
    """Each file's SHA-256, by its resolved path."""


CODE: dict[str, Code] = {}
"""Behind each fingerprint that this process has taken."""


@cache
def fingerprint(rule: str, modules: tuple[str, ...] = ()) -> str:
    """`modules` are those that the rule's script loads by name, such as its analysis's method."""
    script = script_of(rule)
    files, libraries = imported_by(script, modules)
    digest = hashlib.sha256(_content_hash(script).encode())
    digest.update("".join(sorted(map(_name_and_hash, files))).encode())
    versions = [sys.version_info[:2], *((name, _version(name)) for name in sorted(libraries))]
    digest.update(repr(versions).encode())
    hashes = {_resolved(file): _content_hash(file) for file in (script, *files)}
    CODE[digest.hexdigest()] = Code((*_imports(script), *modules), hashes)
    return digest.hexdigest()


def method_modules(analysis: AnalysisSettings) -> tuple[str, ...]:
    methods = (f"trialgap.methods.{module}" for module in analysis.modules.values())
    return *methods, f"{type(analysis).__module__}.{type(analysis).__name__}"


def imported_by(script: Path, modules: Iterable[str] = ()) -> tuple[set[Path], set[str]]:
    """The package's files and the outside libraries that a script can reach."""
    files: set[Path] = set()
    libraries: set[str] = set()
    pending = [*_imports(script), *modules]
    while pending:
        top, *parts = pending.pop().split(".")
        if top != PACKAGE.name:
            libraries.add(top)
            continue
        for file in _files_of(tuple(parts)) - files:
            files.add(file)
            pending += _imports(file) if file.suffix == ".py" else ()
    return files, libraries - sys.stdlib_module_names


@cache
def _files_of(parts: tuple[str, ...]) -> frozenset[Path]:
    """What importing a dotted name runs: each parent package, then the module itself."""
    path, above = PACKAGE.joinpath(*parts), _files_of(parts[:-1]) if parts else frozenset()
    if path.is_dir():
        found = [path / "__init__.py", *path.glob("templates/*")]
    else:
        found = [path.with_suffix(".py")]
    return above.union(file for file in found if file.is_file())


@cache
def _imports(file: Path) -> tuple[str, ...]:
    """Only the import statements are parsed: parsing whole files took most of an idle run."""
    source = _ONLY_FOR_TYPES.sub("", file.read_text(encoding="utf-8"))
    names = []
    for statement in ast.parse("\n".join(_IMPORT.findall(source))).body:
        match statement:
            case ast.ImportFrom(module=module, names=aliases):
                names += [f"{module}.{alias.name}" for alias in aliases]
            case ast.Import(names=aliases):
                names += [alias.name for alias in aliases]
    return tuple(names)


def modules_in(package: str) -> tuple[str, ...]:
    """The modules of a package that loads them all by name."""
    folder = PACKAGE.parent.joinpath(*package.split("."))
    return tuple(f"{package}.{file.stem}" for file in sorted(folder.glob("[!_]*.py")))


_content_hash = cache(sha256_of)


@cache
def _name_and_hash(file: Path) -> str:
    return f"{file.relative_to(PACKAGE).as_posix()} {_content_hash(file)}\n"


@cache
def _resolved(file: Path) -> str:
    return str(file.resolve())


@cache
def _version(library: str) -> str:
    try:
        return metadata.version(_DISTRIBUTIONS.get(library, library))
    except metadata.PackageNotFoundError:
        return "absent"
