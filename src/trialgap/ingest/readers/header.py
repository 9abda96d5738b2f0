"""Find the row of column names below any titles."""

from collections.abc import Collection, Sequence

from trialgap.core.labels import as_number, tidy
from trialgap.ingest.readers.raw import heading

ROWS_SEARCHED = 200


def find_header(rows: Sequence[Sequence[object]], wanted: Collection[str]) -> tuple[int, int, int]:
    """How many wanted names the likeliest header has, how many names in all, and its position.

    If no row has a wanted name, it is the first that is about as full as the fullest.
    """
    names = [{heading(cell).casefold() for cell in row} - {""} for row in rows]
    folded = {tidy(name).casefold() for name in wanted}
    # A column named 8 must not make a header of every row that holds an 8.
    words = {name for name in folded if as_number(name) is None}
    hits = [len(folded & row) if words & row else 0 for row in names]
    fullest = max(map(len, names), default=0)
    full = [i for i, row in enumerate(names) if 2 * len(row) > fullest]
    if not full:
        return 0, 0, 0
    position = hits.index(max(hits)) if max(hits) > 1 else max(full, key=hits.__getitem__)
    return hits[position], len(names[position]), position
