"""Collecting garbage among the many objects of loaded libraries only delays a short command."""

import atexit
import gc


def collect_rarely() -> None:
    """Call it before the imports. It also spares the collection at exit."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
