"""The labels that Stata, SPSS and R give to a column's codes."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from trialgap.core.labels import as_label, as_number, tidy
from trialgap.ingest.table import Cells

ValueLabels = Mapping[float | str, str]
_MEANS_MISSING = re.compile(r"(missing|not (done|assessed|available)|n/?a)\b", re.IGNORECASE)


def label_of_each(cells: Cells, labels: ValueLabels) -> list[str | None]:
    """The label of each of the column's distinct values."""
    if not labels:
        return [None] * len(cells.texts)
    known = {tidy(code) if isinstance(code, str) else code: text for code, text in labels.items()}
    return [
        tidy(known.get(number if text is None else text, "")) or None
        for number, text in zip(cells.numbers.tolist(), cells.texts, strict=True)
    ]


def labelled_as_missing(cells: Cells, labels: ValueLabels) -> tuple[str, str] | None:
    """A number in use, such as 99, whose label says that it is no measurement; and that label."""
    for code, label in labels.items():
        if not isinstance(code, str) and _MEANS_MISSING.match(label) and code in cells.values:
            return as_label(float(code)), label
    return None


def labelled_numbers(labels: ValueLabels) -> dict[float, str]:
    numbers = {as_number(str(code)): tidy(text) for code, text in labels.items()}
    return {number: text for number, text in numbers.items() if number is not None}


def plan_uses_labels(words: Collection[str], columns: Iterable[ValueLabels]) -> bool:
    """Codes that are text are names already. They give way to labels if the plan's words do."""
    pairs = [pair for labels in columns for pair in labels.items() if isinstance(pair[0], str)]
    only_labels = _folded(text for _, text in pairs) - _folded(str(code) for code, _ in pairs)
    return not words or not only_labels.isdisjoint(_folded(words))


def with_labels(cells: Cells, labels: ValueLabels, *, rename_texts: bool) -> Cells:
    """Value labels name a column's categories only if every value has one."""
    named = label_of_each(cells, labels)
    if not labels or not all(named[code] for code in cells.used):
        return cells
    if any(cells.texts) and not rename_texts:
        return replace(cells, storage="categories")
    text_codes = {text.casefold(): named[i] for i, text in enumerate(cells.texts) if text}
    aliases = {code: label for code, label in text_codes.items() if label}
    return replace(cells, texts=named, labelled=True, aliases=aliases)


def _folded(texts: Iterable[str]) -> set[str]:
    return {tidy(text).casefold() for text in texts}
