"""Send standard error to a log that trialgap records as its own."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from pathlib import Path

from trialgap.core.files import sha256_of
from trialgap.pipeline.ledger import Ledger


@contextmanager
def logging_to(root: Path, log: Path) -> Iterator[None]:
    """Both the descriptor, for compiled code, and `sys.stderr`, which on Windows is a console."""
    ledger = Ledger.of(root, log)
    ledger.claim({log: None})
    (root / log).parent.mkdir(parents=True, exist_ok=True)
    sys.stderr.flush()
    terminal = os.dup(2)
    try:
        with (root / log).open("x", 1, "utf-8", "backslashreplace") as file, redirect_stderr(file):
            os.dup2(file.fileno(), 2)
            yield
    finally:
        os.dup2(terminal, 2)
        os.close(terminal)
        if (root / log).is_file():
            Ledger(root, log, {log: sha256_of(root / log)}).save()
