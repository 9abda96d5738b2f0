"""Model terms: column names joined by `*` and `:`. Nothing in a term is ever evaluated."""

from collections.abc import Iterable
from itertools import combinations

from trialgap.core.errors import ConfigError

Term = tuple[str, ...]
"""The columns of one product. A numeric column named twice is its square."""

MAX_CROSSED = 6


def main_effects(columns: Iterable[str]) -> list[Term]:
    """One term per column, taking each name literally."""
    return [(column,) for column in columns]


def parse_terms(texts: Iterable[str]) -> list[Term]:
    """Expand `A*B` to A, B and A:B, in order and without repeats."""
    terms: dict[Term, Term] = {}
    for text in texts:
        factors = [tuple(name.strip() for name in part.split(":")) for part in text.split("*")]
        if not all(name for factor in factors for name in factor):
            raise ConfigError(f"the term {text!r} lacks a column name beside a '*' or ':'.")
        if len(factors) > MAX_CROSSED:
            raise ConfigError(f"the term {text!r} crosses more than {MAX_CROSSED} columns.")
        for size in range(1, len(factors) + 1):
            for chosen in combinations(factors, size):
                term = tuple(name for factor in chosen for name in factor)
                terms.setdefault(tuple(sorted(term)), term)
    return list(terms.values())
