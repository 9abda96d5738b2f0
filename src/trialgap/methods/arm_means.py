"""Kept until its last user imports from `baseline_design`."""

from trialgap.methods.baseline_design import require_outcomes

__all__ = ["require_outcomes"]
