"""Does a clinical trial's conclusion survive its missing outcomes?

These names are the public API; every submodule is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from trialgap.core.errors import TrialgapError

if TYPE_CHECKING:
    from trialgap.analysis.three_arm_from_summaries import three_arm_from_summaries
    from trialgap.api import Results, analyse

__all__ = ["Results", "TrialgapError", "analyse", "three_arm_from_summaries"]

# Loaded on first use, so that each pipeline job imports only what it runs.
_HOMES = {
    "Results": "api",
    "analyse": "api",
    "three_arm_from_summaries": "analysis.three_arm_from_summaries",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
