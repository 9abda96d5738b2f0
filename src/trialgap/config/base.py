"""What all settings share: strictness, common field types, and the stage that reads each key."""

from enum import IntEnum
from functools import cache
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    model_validator,
)

from trialgap.core.errors import ConfigError, suggestion
from trialgap.core.labels import as_label
from trialgap.core.limits import MAX_REPLICATES
from trialgap.core.terms import parse_terms

T = TypeVar("T")


class Stage(IntEnum):
    """Annotate an analysis key with the first stage that reads it. Unmarked keys go to FIT."""

    FIT = 1
    IMPUTE = 2
    ESTIMATE = 3
    TEST = 4
    CALIBRATE = 5
    SUBGROUPS = 6


class Settings(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {suggestion(str(key), cls.model_fields)}")
        return data

    @classmethod
    def keys_read_by(cls, stage: Stage) -> set[str]:
        """The keys that this stage, or an earlier one, depends on."""
        return cls.model_fields.keys() - _later_keys(cls, stage)

    def seen_by(self, stage: Stage) -> str:
        """Equal for two settings exactly if this stage cannot tell them apart."""
        return self.model_dump_json(include=self.keys_read_by(stage))

    def is_default(self, key: str) -> bool:
        return bool(getattr(self, key) == _default(type(self), key))

    def visible_to(self, stage: Stage) -> Self:
        """A copy without later stages' keys: reading one fails, where it would go stale."""
        visible = self.model_copy()
        for name in _later_keys(type(self), stage):
            visible.__dict__.pop(name, None)
        return visible


@cache
def _later_keys(settings: type[BaseModel], stage: Stage) -> frozenset[str]:
    return frozenset(
        name
        for name, field in settings.model_fields.items()
        if any(isinstance(mark, Stage) and mark > stage for mark in field.metadata)
    )


@cache
def _default(settings: type[BaseModel], key: str) -> object:
    return settings.model_fields[key].get_default(call_default_factory=True)


def _label(value: object) -> str:
    if not isinstance(value, str | int | float):
        raise ValueError(f"expected one name or number, not {value!r}.")
    return as_label(value)


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


class _OrOneItem:
    """Tells editors what `_as_list` accepts."""

    @staticmethod
    def __get_pydantic_json_schema__(schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        listed = handler(schema)
        return {"anyOf": [listed["items"], listed]}


def _distinct(items: list[T]) -> list[T]:
    for position, item in enumerate(items):
        if item in items[:position]:
            raise ValueError(f"{item!r} is listed twice.")
    return items


def _well_formed(terms: list[str]) -> list[str]:
    try:
        parse_terms(terms)
    except ConfigError as error:
        raise ValueError(str(error)) from None
    return terms


Label = Annotated[
    str, BeforeValidator(_label, json_schema_input_type=str | float | bool), Field(min_length=1)
]
"""A column name, or the label of an arm, visit or level."""

OneOrMore = Annotated[list[T], _OrOneItem, BeforeValidator(_as_list), AfterValidator(_distinct)]
"""A list without repeats. A single item may be written without brackets."""

Filter = dict[Label, Annotated[OneOrMore[Label | None], Field(min_length=1)]]
"""The rows that have one of these values in each of these columns."""

Terms = Annotated[OneOrMore[Label], AfterValidator(_well_formed)]
Replicates = Annotated[int, Field(ge=2, le=MAX_REPLICATES)]
Alpha = Annotated[float, Field(gt=0, lt=0.5)]
