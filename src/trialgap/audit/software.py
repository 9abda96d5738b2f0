"""The software at hand: its source files, and the versions of all that it depends on."""

import platform
import re
from importlib import metadata
from pathlib import Path

from trialgap.audit.manifest import SOURCE
from trialgap.core.bundled import PACKAGE, bundled_path

_LEFTOVERS = ("~", ".pyc", ".orig", ".rej", ".bak")


def source_files() -> dict[str, Path]:
    """By name in the archive: laid out as a checkout, also when installed from a wheel."""
    files = {f"{SOURCE}Snakefile": bundled_path("Snakefile")}
    for prefix, top in (("workflow", bundled_path("workflow")), ("src/trialgap", PACKAGE)):
        for path in top.rglob("*"):
            relative = path.relative_to(top)
            if path.is_file() and _is_source(relative):
                files[f"{SOURCE}{prefix}/{relative.as_posix()}"] = path
    return files


def _is_source(path: Path) -> bool:
    is_hidden = any(part.startswith((".", "__pycache__")) for part in path.parts)
    return not (is_hidden or path.parts[0] == "resources" or path.name.endswith(_LEFTOVERS))


def versions() -> dict[str, str]:
    """Python, the platform, and each package that trialgap needs, directly or not."""
    packages: dict[str, str] = {}
    pending = ["trialgap"]
    while pending:
        name = re.sub(r"[-_.]+", "-", pending.pop()).lower()
        if name in packages:
            continue
        try:
            installed = metadata.distribution(name)
        except metadata.PackageNotFoundError:
            continue  # needed only on another platform
        packages[name] = installed.version
        for requirement in installed.requires or ():
            if not re.search(r";.*\bextra\b", requirement):
                pending.append(re.split(r"[^\w.-]", requirement)[0])
    system = f"{platform.system()} {platform.machine()}"
    return {"python": platform.python_version(), "platform": system} | dict(
        sorted(packages.items())
    )
