"""Each method's settings. A class here whose `method` is a literal name declares that method."""

import importlib
import pkgutil
from collections.abc import Iterator
from functools import cache
from typing import Literal, get_args, get_origin

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.core.errors import suggestion


@cache
def settings_classes() -> dict[str, type[AnalysisSettings]]:
    """The settings class of every method, by the method's name."""
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    found = {
        name: cls
        for cls in _descendants(AnalysisSettings)
        if get_origin(annotation := cls.model_fields["method"].annotation) is Literal
        for name in get_args(annotation)
    }
    return dict(sorted(found.items()))


def parse_analysis(raw: object) -> AnalysisSettings:
    """Validate an analysis by the class that its `method` names."""
    if isinstance(raw, AnalysisSettings):
        return raw
    classes = settings_classes()
    if not isinstance(raw, dict) or "method" not in raw:
        raise ValueError(f"an analysis needs a `method`: one of {', '.join(classes)}.")
    method = str(raw["method"])
    if method not in classes:
        raise ValueError(f"unknown method {method!r}. {suggestion(method, classes)}")
    return classes[method].model_validate(raw)


def _descendants(cls: type[AnalysisSettings]) -> Iterator[type[AnalysisSettings]]:
    for child in cls.__subclasses__():
        yield child
        yield from _descendants(child)
