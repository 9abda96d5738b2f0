"""Read a plan's YAML so that labels stay as typed: No is not false, and 007 is not 7."""

import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import yaml

from trialgap.core.errors import ConfigError

_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]*)",
    "float": r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}
_HINTS = {
    "mapping values": "Check how this line and the one above are indented; quote text with ': '.",
    "'\\t'": "Indent with spaces, not tabs.",
    "expected ':'": "Put a space after each colon.",
    "escape": "Write a Windows path with / or in single quotes.",
    "<block end>": "Check how this line is indented.",
}
_IF_DATA = "If it is a data file, draft a plan with `trialgap init FOLDER --from FILE`."


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers = {
        None: [
            (f"tag:yaml.org,2002:{kind}", re.compile(f"(?:{pattern})$"))
            for kind, pattern in _SCALARS.items()
        ]
    }

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key {key.value!r} appears twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> object:
    if path.is_dir():
        raise ConfigError(f"{path} is a folder. Name the plan, such as {path / 'config.yaml'}.")
    try:
        content = yaml.load(path.read_bytes(), Loader=_Loader)
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the plan: {error.strerror}.") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hints = (hint for sign, hint in _HINTS.items() if sign in str(error.problem))
        hint = next(hints, "Mend the YAML there.")
        raise ConfigError(f"{path}{line}: {error.problem}. {hint}") from None
    except (yaml.YAMLError, ValueError):
        raise ConfigError(f"{path} is not UTF-8 text: save the plan as UTF-8. {_IF_DATA}") from None
    if not isinstance(content, dict):
        raise ConfigError(f"{path} is not a plan with `trials` and `analyses`. {_IF_DATA}")
    return content
