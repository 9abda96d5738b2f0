"""Where the workflow and the example plan are: inside the wheel, or at the top of a checkout."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]


def bundled_path(name: str) -> Path:
    installed = PACKAGE / "resources"
    return (installed if installed.is_dir() else PACKAGE.parents[1]) / name
