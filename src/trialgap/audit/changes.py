"""Differences between two sets of settings, versions or file hashes, as lines of text."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from trialgap.audit.manifest import SOURCE
from trialgap.core.errors import listing

ABSENT = "(absent)"
_MISSING = object()
_LONGEST = 100


def changed_values(first: Any, second: Any, key: str = "") -> Iterator[str]:
    """`key: old -> new` for each difference, with keys spelled as in the plan's errors."""
    if isinstance(first, dict) and isinstance(second, dict):
        for name in {**first, **second}:
            inner = f"{key}.{name}" if key else name
            yield from changed_values(first.get(name, _MISSING), second.get(name, _MISSING), inner)
    elif _lists_mappings(first) and _lists_mappings(second):
        for index in range(max(len(first), len(second))):
            a, b = (items[index] if index < len(items) else _MISSING for items in (first, second))
            yield from changed_values(a, b, f"{key}[{index + 1}]")
    elif first != second:
        yield f"{key}: {_shown(first, second)} -> {_shown(second, first)}"


def changed_source(first: Mapping[str, str], second: Mapping[str, str]) -> list[str]:
    """One line if the source files differ. Each mapping gives files' hashes by name."""
    names = [
        name.removeprefix(SOURCE)
        for name in sorted({*first, *second})
        if name.startswith(SOURCE) and first.get(name) != second.get(name)
    ]
    return [f"source files that differ: {listing(names, most=5)}"] if names else []


def _lists_mappings(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, dict) for item in value)


def _shown(value: Any, other: Any) -> str:
    if value is _MISSING:
        return ABSENT
    text = json.dumps(value, ensure_ascii=False)
    return f"{text[:_LONGEST]}..." if other is _MISSING and len(text) > _LONGEST else text
