"""Find an archive's data in a folder that the user names."""

from pathlib import Path, PureWindowsPath

from trialgap.audit.manifest import ArchiveError, DataFile
from trialgap.core.files import sha256_of


def find_data(wanted: list[DataFile], folder: Path) -> dict[str, Path]:
    """Files by their SHA-256. They are known by content, so the archive steers no path."""
    if not folder.is_dir():
        raise ArchiveError(f"--data: {folder} is not a folder.")
    present = sorted(path for path in folder.rglob("*") if path.is_file())
    sizes = {file.size for file in wanted}
    found = {sha256_of(path): path for path in present if path.stat().st_size in sizes}
    problems = [_problem(file, present, folder) for file in wanted if file.sha256 not in found]
    if problems:
        raise ArchiveError(f"{' '.join(problems)} Use the very files that were analysed.")
    return {file.sha256: found[file.sha256] for file in wanted}


def _problem(file: DataFile, present: list[Path], folder: Path) -> str:
    name = PureWindowsPath(file.path).name  # splits at either kind of slash
    for path in present:
        if path.name == name:
            return f"{path} differs from the {file.path!r} that was analysed."
    return f"{folder} holds no copy of {file.path!r} (SHA-256 {file.sha256})."
