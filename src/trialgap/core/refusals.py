"""Work on a batch of trials, of which any may be refused without stopping the others."""

from collections.abc import Callable, Sequence
from typing import Concatenate, ParamSpec, TypeAlias, TypeVar

from trialgap.core.errors import TrialgapError

P = ParamSpec("P")
T = TypeVar("T")
R = TypeVar("R")

OrRefusal: TypeAlias = T | TrialgapError


def each(
    work: Callable[Concatenate[T, P], R],
    items: Sequence[OrRefusal[T]],
    *arguments: P.args,
    **keywords: P.kwargs,
) -> list[OrRefusal[R]]:
    """Each item's result, or the refusal that it met now or earlier."""
    results: list[OrRefusal[R]] = []
    for item in items:
        try:
            results.append(
                item if isinstance(item, TrialgapError) else work(item, *arguments, **keywords)
            )
        except TrialgapError as refusal:
            results.append(refusal.with_traceback(None))
    return results
