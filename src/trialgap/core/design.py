"""Design matrices for model terms, in treatment coding.

A term spans every product of its numeric columns with the levels of its categorical ones,
as in R and SAS. The coding is done here, not by a formula library, because simulations build
thousands of designs and because no text from a plan may be evaluated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, compress, product
from math import prod

import numpy as np

from trialgap.core.aliasing import Aliasing, Part, resolve_aliasing
from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.errors import ConfigError, listing
from trialgap.core.labels import counted
from trialgap.core.outputs import Note
from trialgap.core.terms import Term
from trialgap.core.trial import Column, Trial

INTERCEPT = "(intercept)"
MAX_COLUMNS = 2000
_RANK_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Design:
    matrix: Floats
    """(subjects, columns) or (subjects, visits, columns). The intercept comes first."""
    names: tuple[str, ...]
    parts: tuple[tuple[Part, ...], ...] = ()
    """What each column is the product of. Without them, each column is a term of its own."""

    def only(self, kept: Bools) -> "Design":
        names, parts = tuple(compress(self.names, kept)), tuple(compress(self.parts, kept))
        return Design(self.matrix[..., kept], names, parts)


def visit_design(trial: Trial, terms: Sequence[Term], *, arm: int | Ints | None = None) -> Design:
    """The design at every visit; with `arm`, as if all subjects, or each, were in that arm."""
    return _build(trial, terms, arm, slice(None))


def subject_design(
    trial: Trial, terms: Sequence[Term], *, arm: int | None = None, visit: int = -1
) -> Design:
    """One row per subject. Columns that change over time take their value at `visit`."""
    visit %= len(trial.visits)
    design = _build(trial, terms, arm, slice(visit, visit + 1))
    return Design(design.matrix[:, 0], design.names, design.parts)


def aliased_columns(rows: Floats) -> Bools:
    """Which columns of a (rows, columns) design, intercept first, repeat the ones before them."""
    # Centring keeps a covariate with a large mean from passing for the intercept.
    centred = rows - rows[0]
    centred[:, 0] = rows[:, 0]
    lengths = np.sqrt(np.einsum("ij,ij->j", centred, centred))
    scaled = centred / np.where(lengths > 0, lengths, 1.0)
    if np.linalg.eigvalsh(scaled.T @ scaled)[0] > _RANK_TOLERANCE:  # the usual case, and quick
        return np.zeros(rows.shape[1], dtype=bool)
    triangle = np.linalg.qr(scaled, mode="r")
    basis, aliased = np.empty((len(triangle), 0)), np.ones(rows.shape[1], dtype=bool)
    for index, column in enumerate(np.transpose(triangle)):
        for _ in range(2):  # the second pass removes the rounding error of the first
            column = column - basis @ (column @ basis)
        if (length := np.linalg.norm(column)) > _RANK_TOLERANCE:
            basis, aliased[index] = np.column_stack([basis, column / length]), False
    return aliased


def aliasing_of(design: Design, fitted: Bools | Ints) -> Aliasing:
    """Which columns add nothing among the `fitted` rows, and how other rows do without them."""
    rows, chosen = design.matrix.reshape(-1, len(design.names)), design.matrix[fitted]
    parts = design.parts or [(), *((Part(name, name),) for name in design.names[1:])]
    return resolve_aliasing(rows, chosen, aliased_columns(chosen), parts)


def without_aliased(design: Design, fitted: Bools | Ints, where: str) -> tuple[Design, list[Note]]:
    """Drop the columns that add nothing among the `fitted` rows, as R's lm and PROC MIXED do.

    Other rows predict the same whichever level comes first. `where` opens the note, as in
    "At visit 3".
    """
    aliasing = aliasing_of(design, fitted)
    if not aliasing.aliased.any():
        return design, []
    text = dropped_columns(design.names, aliasing, where)
    if count := aliasing.undetermined(design.matrix).sum():
        text += (
            f" Where {counted(count, 'other subject')} must be predicted from them, the average "
            "effect stands in for the unknown one."
        )
    kept = tuple(compress(design.names, ~aliasing.aliased))
    return Design(aliasing.reduced(design.matrix), kept), [Note(text)]


def dropped_columns(names: Sequence[str], aliasing: Aliasing, where: str) -> str:
    return (
        f"{where}, the model leaves out {listing(compress(names, aliasing.aliased))}: among the "
        "subjects fitted, each is constant or follows from the other terms."
    )


def _build(trial: Trial, terms: Sequence[Term], arm: int | Ints | None, visits: slice) -> Design:
    used = dict.fromkeys(name for term in terms for name in term)
    columns = {name: _column(trial, name, arm) for name in used}
    coded = {name: _code(name, column, visits) for name, column in columns.items()}
    blocks: dict[Term, Term] = {(): ()}
    for term in terms:
        numeric = tuple(name for name in term if columns[name].levels is None)
        factors = tuple(dict.fromkeys(name for name in term if name not in numeric))
        for size in range(len(factors) + 1):
            for chosen in combinations(factors, size):
                blocks.setdefault(tuple(sorted(numeric + chosen)), numeric + chosen)

    width = sum(prod(len(coded[name]) for name in block) for block in blocks.values())
    if width > MAX_COLUMNS:
        widest = max(coded, key=lambda name: len(coded[name]))
        raise ConfigError(
            f"the model would have {width} coefficients; the limit is {MAX_COLUMNS}. "
            f"Column {widest!r} has {len(coded[widest]) + 1} levels: merge them or drop it."
        )
    products = [
        parts
        for block in blocks.values()
        for parts in product(*(coded[name] for name in block))
        if len(block) < 2 or _is_first_spelling(block, parts)
    ]
    matrix = np.empty((len(products), len(trial.subjects), len(trial.visits[visits])))
    for index, parts in enumerate(products):
        matrix[index] = prod(values for _, values in parts)
    made_of = tuple(tuple(part for part, _ in parts) for parts in products)
    names = tuple(":".join(part.label for part in parts) or INTERCEPT for parts in made_of)
    return Design(np.ascontiguousarray(matrix.transpose(1, 2, 0)), names, made_of)


def _is_first_spelling(block: Term, parts: Sequence[tuple[Part, Floats]]) -> bool:
    """The square of a filled column needs no products with its own indicator."""
    return all(
        part.label == name
        for name, (part, _) in zip(block, parts, strict=True)
        if block.count(name) > 1
    )


def _column(trial: Trial, name: str, arm: int | Ints | None) -> Column:
    if name.casefold() == trial.arm_name.casefold():
        codes = trial.arm if arm is None else np.full_like(trial.arm, arm)
        return Column(codes.astype(float), trial.arms)
    if name.casefold() == trial.visit_name.casefold():
        return Column(np.arange(len(trial.visits), dtype=float)[None, :], trial.visits)
    return trial.column(name)


def _code(name: str, column: Column, visits: slice) -> list[tuple[Part, Floats]]:
    """The labelled columns that stand for `name`, shaped to broadcast over subjects and visits."""
    values = column.values[:, None] if column.values.ndim == 1 else column.values[:, visits]
    if column.levels is not None:
        indicators = (values == code for code in range(1, len(column.levels)))
        return [
            (Part(name, f"{name}[{level}]", np.count_nonzero(has) / has.size), has.astype(float))
            for level, has in zip(column.levels[1:], indicators, strict=True)
        ]
    coded = [(Part(name, name), values)]
    if column.filled is not None:
        coded.append((Part(name, f"{name}[missing]"), column.filled[:, None].astype(float)))
    return coded
