"""What a stage hands to the next: arrays in memory, tidy Parquet on disk."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray

from trialgap.core.record import ArmEstimates

Table = Mapping[str, NDArray[Any] | Sequence[Any]]
"""Columns of equal length. Missing numbers are NaN; missing text is empty."""

Row = dict[str, Any]


class Target(NamedTuple):
    """What one set of arm estimates is an estimate of."""

    assumption: str
    estimand: str
    visit: str


def is_share(estimand: str) -> bool:
    """Whether the estimand is a proportion of subjects who did well, so that more is better."""
    return estimand == "proportion" or estimand.startswith("responder")


@dataclass(frozen=True)
class Cube:
    """An array with named axes. It is stored as one column per axis and a `value` column."""

    values: NDArray[Any]
    axes: Mapping[str, Sequence[str] | None]
    """Each axis in order, with its labels; None numbers the axis from 1."""


@dataclass(frozen=True)
class Note:
    """A sentence for the report, shown beside the analysis's results. It names no subject."""

    text: str
    warning: bool = False


@dataclass(frozen=True)
class Output:
    cubes: Mapping[str, Cube] = field(default_factory=dict)
    tables: Mapping[str, Table] = field(default_factory=dict)
    notes: Sequence[Note] = ()
    estimates: Mapping[Target, ArmEstimates] = field(default_factory=dict)

    def __add__(self, later: "Output") -> "Output":
        """Both outputs as one. Stored parts stay unread until they are used."""
        return Output(
            cubes=ChainMap(later.cubes, self.cubes),  # type: ignore[arg-type]
            tables=ChainMap(later.tables, self.tables),  # type: ignore[arg-type]
            notes=tuple(dict.fromkeys([*self.notes, *later.notes])),
            estimates={**self.estimates, **later.estimates},
        )


def table_from_rows(rows: Sequence[Mapping[str, Any]]) -> Table:
    return {name: [row[name] for row in rows] for name in rows[0]} if rows else {}


def rows_of(table: Table) -> list[Row]:
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def grouped(rows: Sequence[Row], *columns: str) -> list[list[Row]]:
    """The rows that agree in these columns, in order of first appearance."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[column] for column in columns), []).append(row)
    return list(groups.values())
