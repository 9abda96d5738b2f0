"""R's rds and rda files. No R code is run.

rdata parses them. Its conversion to pandas drops the attributes that hold labels and missing
codes, and fails as a whole on one odd column, so the columns are taken from the parsed tree.
"""

import datetime
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np
from rdata.parser import CharFlags, RObject, RObjectType, parse_data

from trialgap.core.errors import DataError
from trialgap.ingest.readers.decoding import Decoder
from trialgap.ingest.readers.packed import choose_table
from trialgap.ingest.readers.raw import Encoder, RawColumn, RawTable, heading, unread, unreadable
from trialgap.ingest.readers.request import Request
from trialgap.ingest.table import BLANK

_EPOCH = datetime.datetime(1970, 1, 1)
_SECONDS = {"Date": 86_400, "POSIXct": 1}
_NA_INTEGER64 = -(2**63)


def read_r(file: BinaryIO, request: Request) -> RawTable:
    source = request.source
    try:
        with warnings.catch_warnings(action="ignore"):  # It warns of a file's name.
            parsed = parse_data(file.read())
    except Exception as error:  # The parser has no error of its own, and asserts.
        raise DataError(
            f"{source} cannot be read as an R file ({error!r}). Save the data frame alone with "
            "saveRDS()."
        ) from None
    tree = _Tree(Decoder(request, stated=parsed.extra.encoding))
    top = parsed.object
    objects = dict(_pairs(top)) if top.info.type is RObjectType.LIST else {"data": top}
    frames = {name: item for name, item in objects.items() if "data.frame" in tree.classes(item)}
    if not frames:
        raise DataError(f"{source} holds no data frame. Save one with saveRDS().")
    frame = list(frames.values())[choose_table(list(frames), request)[0]]
    return tree.table(frame, request)


def _pairs(node: RObject | None) -> Iterator[tuple[str, RObject]]:
    """The named members of a pairlist: an object's attributes, or a workspace."""
    while node is not None and node.info.type is RObjectType.LIST and node.tag:
        symbol = node.tag.referenced_object or node.tag
        yield symbol.value.value.decode(errors="replace"), node.value[0]
        node = node.value[1]


def _attribute(node: RObject, name: str) -> RObject | None:
    return dict(_pairs(node.attributes)).get(name)


@dataclass(frozen=True)
class _Tree:
    decoder: Decoder

    def values(self, node: RObject | None) -> list[Any]:
        """A vector's elements, with None or NaN for NA."""
        if node is None:
            return []
        if node.info.type is RObjectType.STR:
            return [self._text(item) for item in node.value]
        if node.info.type in (RObjectType.LGL, RObjectType.INT, RObjectType.REAL):
            return list(node.value.tolist())
        return []

    def _text(self, node: RObject) -> str | None:
        if node.value is None:
            return None
        if node.info.gp & CharFlags.LATIN1:
            return str(node.value.decode("cp1252", errors="replace"))
        if node.info.gp & (CharFlags.UTF8 | CharFlags.ASCII):
            return str(node.value.decode(errors="replace"))
        return self.decoder.text(node.value)

    def attribute(self, node: RObject, name: str) -> list[Any]:
        return self.values(_attribute(node, name))

    def classes(self, node: RObject) -> list[str]:
        return self.attribute(node, "class")

    def table(self, frame: RObject, request: Request) -> RawTable:
        self.decoder.learn(_unmarked(frame))
        rows = self.attribute(frame, "row.names")
        # Rows that are merely numbered are stored as NA and their count.
        length = abs(rows[1]) if len(rows) == 2 and rows[0] is None else len(rows)
        columns = []
        for name, node in zip(self.attribute(frame, "names"), frame.value, strict=False):
            column = unread(name)
            if request.keeps(heading(name)):
                try:
                    column = self._column(name, node, length)
                except (ValueError, OverflowError, TypeError) as error:
                    column = unreadable(name, length, request.source, error)
            label = self.attribute(node, "label")
            columns.append(replace(column, description=str(label[0] or "") if label else ""))
        rows_in_file = np.arange(length) + 1
        return RawTable(request.source, columns, rows_in_file, remarks=self.decoder.remarks)

    def _column(self, name: str, node: RObject, length: int) -> RawColumn:
        cells, classes = self.values(node), self.classes(node)
        if len(cells) != length:
            raise ValueError("it does not hold one number or text for each row")
        if "factor" in classes:
            # A factor's own numbers mean nothing: by default its levels are alphabetical.
            levels = self.attribute(node, "levels")
            codes = np.array([BLANK if code is None else code - 1 for code in cells], np.intp)
            if codes.max(initial=BLANK) >= len(levels):
                raise ValueError("a factor lacks some of its levels")
            return RawColumn(
                name, codes, levels, storage="categories", is_ordered="ordered" in classes
            )
        if "integer64" in classes:
            whole = np.asarray(node.value).view(np.int64).tolist()
            cells = [None if number == _NA_INTEGER64 else number for number in whole]
        column = Encoder().add(None if cell != cell else cell for cell in cells).column(name)
        values: list[Any] = list(column.values)
        for seconds in (_SECONDS[kind] for kind in classes if kind in _SECONDS):
            step = datetime.timedelta(seconds=seconds)
            values = [None if value is None else _EPOCH + value * step for value in values]
        return replace(
            column, values=self._without_declared(node, values), value_labels=self._labels(node)
        )

    def _without_declared(self, node: RObject, values: list[Any]) -> list[Any]:
        """haven keeps the codes that SPSS declares missing, and lists them."""
        codes, limits = self.attribute(node, "na_values"), self.attribute(node, "na_range")

        def is_missing(value: Any) -> bool:
            return value in codes or bool(limits and limits[0] <= value <= limits[1])

        return [None if value is None or is_missing(value) else value for value in values]

    def _labels(self, node: RObject) -> dict[float | str, str]:
        """As haven and foreign keep them: a named vector of codes."""
        codes = _attribute(node, "labels") or _attribute(node, "value.labels")
        names = self.attribute(codes, "names") if codes else []
        pairs = zip(self.values(codes), names, strict=False)
        return {code: text for code, text in pairs if text and code is not None and code == code}


def _unmarked(node: RObject) -> Iterator[bytes]:
    """The texts, at any depth, whose encoding R did not note."""
    marks = CharFlags.LATIN1 | CharFlags.UTF8 | CharFlags.ASCII
    if node.info.type is RObjectType.STR:
        yield from (item.value for item in node.value if item.value and not item.info.gp & marks)
    members = node.value if node.info.type is RObjectType.VEC else []
    for member in [*members, *dict(_pairs(node.attributes)).values()]:
        yield from _unmarked(member)
