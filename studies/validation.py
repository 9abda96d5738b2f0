"""Write docs/validation.md and each study's comparison.csv, from published.csv and summary.csv.

python -m studies.validation          # from the summaries as they are
python -m studies.validation liu tan  # after taking these studies' summaries from their last runs
"""

import sys
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd

from studies.comparison import Study
from trialgap.core.wording import decimals_for, number

FOLDER = Path(__file__).parent
PAGE = FOLDER.parent / "docs" / "validation.md"
STUDIES = {name: Study(FOLDER / name) for name in ("liu", "sidi", "tan", "li", "ghosh")}


def markdown(table: pd.DataFrame) -> str:
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def with_error(value: float, error: float) -> str:
    decimals = max(0, decimals_for(error) - 1)
    return f"{number(value, decimals)} ({number(error, decimals)})"


def agreement(name: str) -> str:
    """One line per published table that ran at a size that could show a disagreement."""
    judged = STUDIES[name].cells.dropna(subset="agrees")
    rows = [
        {
            "Source": source,
            "Trials per cell: paper": f"{cells['their_trials'].max():,}",
            "Ours": " or ".join(f"{n:,.0f}" for n in sorted(set(cells["replicates"]))),
            "Cells": len(cells),
            "Agree": cells["agrees"].sum(),
            "Most trials failed": f"{(cells['failed'] / cells['replicates']).max():.0%}",
        }
        for source, cells in judged.groupby("source", sort=False)
    ]
    return markdown(pd.DataFrame(rows))


def pooled(figures: pd.DataFrame, query: str, rows: list[str], columns: list[str]) -> str:
    """Our figures, averaged over the scenarios that `rows` and `columns` do not tell apart.

    Both may name axes of the grid. The paper's average follows where there is one.
    """
    axes = [dict(part.split("=") for part in s.split(", ") if part) for s in figures["scenario"]]
    grid = pd.DataFrame(axes, index=figures.index).add_prefix("at_")
    chosen = figures.join(grid).query(query)
    lines: dict[tuple[str, ...], dict[str, str]] = {}
    for labels, group in chosen.groupby([*rows, *columns], sort=False):
        line = lines.setdefault(labels[: len(rows)], {})
        line[", ".join(labels[len(rows) :])] = _average(group)
    names = [name.removeprefix("at_").replace("_", " ").capitalize() for name in rows]
    table = [dict(zip(names, labels, strict=True)) | line for labels, line in lines.items()]
    return markdown(pd.DataFrame(table).fillna("–"))


def _average(group: pd.DataFrame) -> str:
    """Scenarios are independent, and each counts by its trials that did not fail."""
    trials = group["replicates"] - group["failed"]
    mean = np.average(group["value"], weights=trials)
    error = np.sqrt(((trials * group["mc_se"]) ** 2).sum()) / trials.sum()
    if group["metric"].str.endswith("_rate").all() and 0 < mean < 1:
        error = np.sqrt(mean * (1 - mean) / trials.sum())
    if "theirs" not in group:
        return with_error(mean, error)
    return f"{with_error(mean, error)} / {number(np.average(group['theirs'], weights=trials), 3)}"


def filled_page(template: str, **names: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(FOLDER),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template(template).render(**names)


def render() -> str:
    tables = {table.__name__: table for table in (agreement, pooled)}
    return filled_page("validation.md.jinja", studies=STUDIES, **tables)


if __name__ == "__main__":
    for study in sys.argv[1:]:
        STUDIES[study].collect()
    for one in STUDIES.values():
        (one.folder / "comparison.csv").write_text(one.listing(), encoding="utf-8")
    PAGE.write_text(render(), encoding="utf-8")
