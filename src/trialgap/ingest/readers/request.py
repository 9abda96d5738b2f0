"""What a reader is asked for."""

from collections.abc import Collection
from dataclasses import dataclass

from trialgap.config.trial_settings import Source
from trialgap.core.labels import match_label, tidy

_KEYS_WITH_LABELS = {"control", "visits", "baseline", "success", "failure", "no_event", "where"}


@dataclass(frozen=True)
class Request:
    source: str
    """The file, as messages name it."""
    settings: Source
    wanted: Collection[str] = ()
    """Names and labels from the plan, which point to the header."""
    keep: Collection[str] | None = None
    """The columns to parse, besides those under `where`. None means all."""

    def keeps(self, name: str) -> bool:
        """Whether `Table.find` could take a kept name for this column's."""
        return self.keep is None or any(
            match_label(tidy(kept), [name]) is not None
            for kept in (*self.keep, *self.settings.where)
        )

    @property
    def words(self) -> list[str]:
        """All that the plan expects to find in the file, which shows how the file spells it."""
        labels = _texts_in(
            self.settings.model_dump(include=_KEYS_WITH_LABELS, exclude_defaults=True)
        )
        return [*self.wanted, *self.settings.where, *(self.keep or ()), *labels]


def _texts_in(value: object) -> list[str]:
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return [text for item in value for text in _texts_in(item)]
    return [value] if isinstance(value, str) else []
