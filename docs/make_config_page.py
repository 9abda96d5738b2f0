"""Write config.md and config.schema.json from the plan's types: `make docs`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from trialgap.config.analyses import settings_classes
from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.config.base import Settings, Stage
from trialgap.config.plan import Plan
from trialgap.config.schema import plan_schema

INTRODUCTION = """\
# The plan

<!-- Made by `make docs` from the types in src/trialgap/config. Edit those, not this page. -->

A plan is one YAML file; [config.yaml](../config.yaml) is a commented example. Unknown keys are
errors. Where a value is "one or more of", a single item needs no brackets. Labels stay as typed
(`No` is not false, `007` is not 7) and match the data across types (`1`, `1.0`, `"1"`). "Reruns
from" is the first stage that a change to the key reruns.

For completion in an editor, save [config.schema.json](config.schema.json) (or the output of
`trialgap schema`) beside the plan, and start the plan with
`# yaml-language-server: $schema=config.schema.json`.
"""

_SCALARS = {"string": "text", "integer": "whole number", "boolean": "`true`, `false`"}


def pages() -> dict[str, str]:
    schema = plan_schema()
    return {
        "config.md": "\n".join([INTRODUCTION, *_sections(schema)]),
        "config.schema.json": json.dumps(schema, indent=1) + "\n",
    }


def _sections(schema: dict[str, Any]) -> Iterator[str]:
    definitions = {**schema["$defs"], "Plan": schema}
    methods: dict[type[Settings], list[str]] = {}
    for name, model in settings_classes().items():
        methods.setdefault(model, []).append(f"`{name}`")
    common = [key for key in AnalysisSettings.model_fields if key != "method"]

    yield _section("Plan", Plan, list(Plan.model_fields), definitions)
    yield "## Analysis\n\nAn analysis has a `method`, these keys, and its method's own.\n"
    any_method = definitions[next(iter(methods)).__name__]
    yield _table(AnalysisSettings, common, any_method, staged=True)
    first_under: dict[str, str] = {}
    for model, names in methods.items():
        own: dict[str, list[str]] = {}
        for key, described in definitions[model.__name__]["properties"].items():
            if key not in AnalysisSettings.model_fields:
                home = first_under.setdefault(json.dumps([key, described]), names[0])
                own.setdefault(home, []).append(key)
        yield "#" + _section(", ".join(names), model, own.pop(names[0], []), definitions)
        for home, keys in own.items():
            yield f"As for {home}: {', '.join(f'`{key}`' for key in keys)}.\n"
    for model in _nested([Plan, *methods]):
        if not issubclass(model, AnalysisSettings):
            yield _section(_title(model.__name__), model, list(model.model_fields), definitions)


def _nested(models: list[type[Settings]]) -> list[type[Settings]]:
    """The settings classes below these, each right after the one that first holds it."""
    found: dict[type[Settings], None] = {}

    def visit(annotation: Any) -> None:
        if isinstance(annotation, type) and issubclass(annotation, Settings):
            if annotation not in found:
                found[annotation] = None
                for field in annotation.model_fields.values():
                    visit(field.annotation)
        else:
            for argument in get_args(annotation):
                visit(argument)

    for model in models:
        visit(model)
    return [model for model in found if model not in models]


def _section(
    title: str, model: type[Settings], keys: list[str], definitions: dict[str, Any]
) -> str:
    about = f"{model.__doc__.splitlines()[0]}\n\n" if model.__doc__ else ""
    staged = issubclass(model, AnalysisSettings)
    table = _table(model, keys, definitions[model.__name__], staged=staged) if keys else ""
    return f"## {title}\n\n{about}{table}".rstrip() + "\n"


def _table(
    model: type[Settings], keys: list[str], definition: dict[str, Any], *, staged: bool
) -> str:
    header = ["Key", "Value", "Default", "Meaning", *(["Reruns from"] if staged else [])]
    rows = [header, ["---"] * len(header)]
    for key in keys:
        field = model.model_fields[key]
        stage = next((mark for mark in field.metadata if isinstance(mark, Stage)), Stage.FIT)
        meaning = " ".join((field.description or "").split())
        value = ", ".join(_forms(definition["properties"][field.alias or key]))
        row = [f"`{field.alias or key}`", value, _default(field), meaning, stage.name.lower()]
        rows.append([cell.replace("|", "\\|") for cell in row[: len(header)]])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _forms(schema: dict[str, Any]) -> list[str]:
    """The ways to write a value, in words."""
    if "$ref" in schema:
        title = _title(schema["$ref"].rpartition("/")[2])
        return [f"[{title}](#{title.lower()})"]
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return _any_of(options)
    if "enum" in schema or "const" in schema:
        return [f"`{value}`" for value in schema.get("enum") or [schema["const"]]]
    kind = schema.get("type", "null")
    if kind == "array":
        items = _forms(schema.get("items") or schema.get("prefixItems", [{}])[0])
        return [f"list of ({', '.join(items)})" if items else "list"]
    if kind == "object":
        values = schema.get("additionalProperties")
        return [f"name: ({', '.join(_forms(values))})" if isinstance(values, dict) else "pairs"]
    return [] if kind == "null" else [_SCALARS.get(kind, kind)]


def _any_of(options: list[dict[str, Any]]) -> list[str]:
    if {option.get("type") for option in options} >= {"string", "number", "boolean"}:
        return ["label"]
    if len(options) == 2 and options[1].get("items") == options[0]:
        return [f"one or more of ({', '.join(_forms(options[0]))})"]
    return list(dict.fromkeys(form for option in options for form in _forms(option)))


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = None if field.default_factory else to_jsonable_python(field.default)
    if value is None or value in ([], {}):
        return ""
    return f"`{json.dumps(value, ensure_ascii=False).replace(chr(34), '')}`"


def _title(class_name: str) -> str:
    return class_name.removesuffix("Settings")


if __name__ == "__main__":
    for name, text in pages().items():
        (Path(__file__).parent / name).write_text(text, encoding="utf-8")
