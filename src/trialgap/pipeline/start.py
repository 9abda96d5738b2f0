"""Run a rule's script in this process, with its standard error in its log."""

import sys
import traceback
from contextlib import nullcontext
from pathlib import Path

from trialgap.core.errors import TrialgapError
from trialgap.pipeline.loaded_source import note_loaded
from trialgap.pipeline.logs import logging_to
from trialgap.pipeline.request_files import script_of


def run_script(rule: str, request_file: str, log: str | None = None) -> int:
    """The script finds the request's text in `sys.argv[1]`. Returns the exit status."""
    try:
        with logging_to(Path(), Path(log)) if log else nullcontext():
            return _run(script_of(rule), Path(request_file))
    except (TrialgapError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1


def _run(script: Path, request_file: Path) -> int:
    try:
        if not request_file.exists():  # a cluster's node has worked out other jobs than were sent
            sys.exit("\nerror: the plan, data or software changed during the run. Run again.")
        sys.argv = [str(script), request_file.read_text(encoding="utf-8")]
        code = compile(script.read_bytes(), script, "exec")
        note_loaded(script)
        exec(code, {"__name__": "__main__", "__file__": str(script)})
    except SystemExit as stopped:
        if isinstance(stopped.code, str):
            print(stopped.code, file=sys.stderr)
        return 1 if stopped.code else 0
    except BaseException:
        traceback.print_exc()
        return 1
    return 0
