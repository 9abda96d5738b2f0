"""Write docs/level.md from the level study's summary.csv and exceptions.csv.

python -m studies.level.page            # from the summary as it is
python -m studies.level.page koch mmrm  # after taking these simulations from their last run
python -m studies.level.page all
"""

import sys

import numpy as np
import pandas as pd

from studies.level.cells import ESTIMATE, FOLDER, collect, committed, share_error
from studies.validation import filled_page, markdown
from trialgap.config.plan import load_plan
from trialgap.core.wording import assumption_name, estimand_name, number

PAGE = FOLDER.parents[1] / "docs" / "level.md"
_OWN_ASSUMPTIONS = ("mcar", "mar", "mnar", "locf", "bocf", "worst_case", "best_case")


def table(cells: pd.DataFrame) -> str:
    """A line for each estimate over all its cases, and one more for each named exception."""
    apart = cells.assign(apart=cells["case"].where(cells["exception"] != "", ""))
    lines = [
        _line(group)
        for _, estimate in apart.groupby(ESTIMATE, sort=False)
        for _, group in estimate.groupby("apart")
    ]
    return markdown(pd.DataFrame(lines).fillna("–"))


def verdict(cells: pd.DataFrame) -> str:
    if warning := cells["exception"].iloc[0]:
        rates = cells.sort_values("n")[f"warns_of_{warning}"]
        shares = ", ".join(f"{rate:.0%}" for rate in rates)
        return f"**Exception.** Warns of {warning.replace('_', ' ')}: {shares}"
    if cells["over"].any():
        return "**Over the bar**"
    return "Too few trials" if cells["too_few"].any() else "Holds"


def warning_rates(cells: pd.DataFrame, warning: str, query: str) -> str:
    """By size, over the runs that the query chooses."""
    runs = cells.query(query).drop_duplicates(["simulation", "analysis", "case", "n"])
    rates = [
        np.average(at[f"warns_of_{warning}"], weights=at["used"]) for _, at in runs.groupby("n")
    ]
    return ", ".join(f"{rate:.1%}" for rate in rates)


def _line(cells: pd.DataFrame) -> dict[str, str]:
    first, (method, *options) = cells.iloc[0], cells["analysis"].iloc[0].split()
    if first["assumption"] not in (*_OWN_ASSUMPTIONS, method):
        options.append(assumption_name(first["assumption"]))
    biased = cells.iloc[cells["bias"].abs().argmax()]
    return {
        "Method": " ".join([f"`{method}`", *options]),
        "Estimand": estimand_name(first["estimand"]),
        "Cases": ", ".join(f"`{case}`" for case in cells["case"].unique()),
        "Largest bias": f"{number(biased['bias'], 2)} ({biased['bias_mc_se']:.2f})",
        **{f"Level at {n}": _pooled_level(at) for n, at in cells.groupby("n")},
        "Worst cell": _highest(cells, "level"),
        "Worst tail": _highest(cells, "tail"),
        "Most refused": _percent(*_most_refused(cells)),
        "Verdict": verdict(cells),
    }


def _pooled_level(cells: pd.DataFrame) -> str:
    level = np.average(cells["level"], weights=cells["used"])
    return _percent(level, share_error(2 * level, cells["used"].sum()) / 2)


def _highest(cells: pd.DataFrame, column: str) -> str:
    if cells[column].isna().all():
        return "–"
    cell = cells.iloc[cells[column].argmax()]
    return _percent(cell[column], cell[f"{column}_mc_se"])


def _most_refused(cells: pd.DataFrame) -> tuple[float, float]:
    shares = cells["refused"] / cells["trials"]
    return shares.max(), share_error(shares, cells["trials"]).iloc[shares.argmax()]


def _percent(share: float, error: float) -> str:
    return f"{100 * share:.1f} ({100 * error:.1f})" if share else "0"


def render() -> str:
    return filled_page(
        "level/level.md.jinja", cells=committed(), table=table, warning_rates=warning_rates
    )


if __name__ == "__main__":
    planned = list(load_plan(FOLDER / "config.yaml").simulations)
    if chosen := sys.argv[1:]:
        collect(planned if chosen == ["all"] else chosen, planned)
    PAGE.write_text(render(), encoding="utf-8")
