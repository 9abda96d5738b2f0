"""Pydantic's findings as one plain error that names each key."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from trialgap.core.errors import ConfigError, suggestion
from trialgap.core.wording import joined

T = TypeVar("T")

_MOST_SHOWN = 6
_UNKNOWN_KEY = re.compile(r"unknown key '(\w+)'\.")
_EXAMPLES = {
    "trials": "{NAME: {path: FILE, ...}}",
    "endpoints": "{NAME: {outcome: COLUMN}}",
    "arm_labels": "{ARM: LABEL}",
    "analyses": "{NAME: {method: mmrm}}",
    "tests": "[{type: superiority}]",
    "windows": "[{target: 8, after: 4, through: 12}]",
    "calibrate": "{replicates: 1000}",
    "delta": "{ARM: 2}",
    "multiplier": "{ARM: 0.8}",
    "model": "{covariance: ar1}",
    "where": "{COLUMN: VALUE}",
    "subject_table": "{path: FILE}",
    "events": "{visit: COLUMN, reason: COLUMN}",
}


def validated(parse: Callable[[Any], T], raw: object, source: str) -> T:
    """Parse settings, or raise a ConfigError that starts with `source`."""
    try:
        return parse(raw)
    except ValidationError as error:
        by_key: dict[str, list[ErrorDetails]] = {}
        for found in error.errors():
            by_key.setdefault(_key(found, raw), []).append(found)
    except ValueError as error:
        raise ConfigError(f"{source}: {error}") from None
    if "trials.arm" in by_key and "trials.control" in by_key:
        raise ConfigError(
            f"{source}: trials: each trial needs a name. Add a line such as `main:` under "
            "`trials:`, and indent the trial's keys below it."
        )
    # Each branch of a union complains; the one that got deepest is what the user meant.
    lines = [
        f"{key}: {_problem(found)}" if key else _problem(found)
        for key, found in by_key.items()
        if not any(other.startswith((f"{key}.", f"{key}[")) for other in by_key)
    ][:_MOST_SHOWN]
    separator = "\n  " if len(lines) > 1 else " "
    raise ConfigError(f"{source}:{separator}{separator.join(lines)}")


def _key(found: ErrorDetails, raw: object) -> str:
    """The path as the user wrote it, without the names that pydantic gives to union branches."""
    key, node = "", raw
    for part in found["loc"]:
        if isinstance(node, list) and isinstance(part, int) and part < len(node):
            key, node = f"{key}[{part + 1}]", node[part]
        elif isinstance(node, dict) and part in node:
            key, node = f"{key}.{part}", node[part]
    if found["type"] == "missing" and isinstance(found["loc"][-1], str):
        key = f"{key}.{found['loc'][-1]}"
    return key.removeprefix(".")


def _problem(alternatives: list[ErrorDetails]) -> str:
    found = next((one for one in alternatives if one["type"] == "value_error"), alternatives[0])
    given, context = found["input"], found.get("ctx", {})
    match found["type"]:
        case "value_error":
            return _misplaced(found) or str(context["error"])
        case "missing":
            return "this key is required."
        case "literal_error" if len(alternatives) == 1:
            choices = re.findall(r"'([^']*)'", context["expected"])
            return f"{given!r} is not a choice here. {suggestion(str(given), choices)}"
        case "union_tag_invalid":
            choices = re.findall(r"'([^']*)'", context["expected_tags"])
            return f"{context['tag']!r} is not a choice here. {suggestion(context['tag'], choices)}"
        case "union_tag_not_found":
            return f"the key {context['discriminator']} is required."
        case "model_type" | "dict_type" | "model_attributes_type":
            return f"expected `key: value` pairs, not {given!r}.{_example(found)}"
        case "list_type" if len(alternatives) == 1:
            return f"expected a list in brackets, not {given!r}.{_example(found)}"
    wanted = dict.fromkeys(map(_wanted, alternatives))
    start = "expected " if found["msg"].startswith("Input should be ") else ""
    return f"{start}{' or '.join(wanted)}; got {given!r}."


def _wanted(found: ErrorDetails) -> str:
    if found["type"] in ("int_parsing", "int_from_float", "int_type"):
        return "a whole number such as 1000"
    if found["type"] in ("float_parsing", "float_type"):
        return "a number such as 0.5"
    if found["type"] in ("bool_parsing", "bool_type"):
        return "true or false"
    return found["msg"].removeprefix("Input should be ")


def _example(found: ErrorDetails) -> str:
    # Under `trials` and `analyses`, the second part is a name that the user chose.
    keys = found["loc"][2:] or found["loc"][:1]
    key = next((str(part) for part in reversed(keys) if part in _EXAMPLES), None)
    return f" For example, `{key}: {_EXAMPLES[key]}`." if key else ""


def _misplaced(found: ErrorDetails) -> str | None:
    """Where a key belongs, if it is spelt correctly but stands in the wrong part of the plan."""
    unknown = _UNKNOWN_KEY.match(str(found["ctx"]["error"]))
    place = found["loc"]
    if not unknown or len(place) != 2 or place[0] not in ("trials", "analyses"):
        return None
    # Commands that read no plan use this module too, and should not pay for these imports.
    from trialgap.config.analyses import settings_classes
    from trialgap.config.analyses.model_settings import ModelSettings
    from trialgap.config.hypothesis_settings import TwoArmTest
    from trialgap.config.trial_settings import TrialSettings

    key, start = unknown[1], unknown[0]
    methods = [name for name, cls in settings_classes().items() if key in cls.model_fields]
    if place[0] == "trials":
        return f"{start} It belongs to an analysis." if methods else None
    if methods:
        return f"{start} This method does not take it; it is for {joined(methods)}."
    if key in TwoArmTest.model_fields and key not in ("arm", "estimand"):
        return f"{start} It belongs in an entry of `tests`, as in `tests: {_EXAMPLES['tests']}`."
    if key in ModelSettings.model_fields:
        return f"{start} It belongs under `model`, as in `model: {{{key}: ...}}`."
    if key in TrialSettings.model_fields:
        return f"{start} It belongs to the trial, under `trials`."
    if key == "seed":
        return f"{start} It belongs at the top of the plan."
    return None
