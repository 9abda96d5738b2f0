"""How work reaches a script: as JSON in a file, since shells cut long commands and split them."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from trialgap.core.bundled import bundled_path
from trialgap.core.files import replacing
from trialgap.pipeline.layout import REQUESTS

SCRIPTS = bundled_path("workflow") / "scripts"


def script_of(rule: str) -> Path:
    return SCRIPTS / f"{rule}.py"


def request_file(request: str) -> Path:
    return REQUESTS / f"{hashlib.sha256(request.encode()).hexdigest()[:16]}.json"


def write_requests(root: Path, requests: Iterable[str]) -> None:
    """In place of those of the last run."""
    for old in (root / REQUESTS).glob(f"{'[0-9a-f]' * 16}.json"):
        old.unlink()
    for request in requests:
        with replacing(root / request_file(request)) as temporary:
            temporary.write_text(request, encoding="utf-8")
