"""`python -m trialgap.pipeline.start RULE REQUEST_FILE [LOG]`: run a rule's script.

Garbage collection over the libraries' many objects, as they load and again at exit, takes a
quarter of a short job. `running_job` turns it back on for the work itself.
"""

import atexit
import gc
import runpy
import sys
import traceback
from contextlib import nullcontext
from pathlib import Path

from trialgap.core.errors import TrialgapError
from trialgap.pipeline.logs import logging_to
from trialgap.pipeline.request_files import script_of


def run_script(rule: str, request_file: str, log: str | None = None) -> int:
    """The script finds the request's text in `sys.argv[1]`. Returns the exit status."""
    with logging_to(Path(), Path(log)) if log else nullcontext():
        try:
            sys.argv = [str(script_of(rule)), Path(request_file).read_text(encoding="utf-8")]
            runpy.run_path(sys.argv[0], run_name="__main__")
        except SystemExit as stopped:
            if isinstance(stopped.code, str):
                print(stopped.code, file=sys.stderr)
            return 1 if stopped.code else 0
        except BaseException:
            traceback.print_exc()
            return 1
    return 0


if __name__ == "__main__":
    gc.disable()
    atexit.register(gc.freeze)
    try:
        sys.exit(run_script(*sys.argv[1:]))
    except TrialgapError as error:
        sys.exit(f"error: {error}")
