"""The level study's cells: one estimate in one scenario, with its verdict."""

from pathlib import Path

import numpy as np
import pandas as pd

from trialgap.pipeline.layout import RESULTS
from trialgap.pipeline.slugs import slug

FOLDER = Path(__file__).parent
NOMINAL = 0.025
BAR = 1.2 * NOMINAL
LARGEST_ERROR = 0.0042
"""Of a level of 2.5%. With more, a true 4% would pass the bar more often than not."""

ESTIMATE = ["simulation", "analysis", "assumption", "estimand"]
_RUN = ["scenario", "analysis"]


def cells_of(simulation: str, summary: pd.DataFrame) -> pd.DataFrame:
    """From a simulation's summary. A level is half the share of 95% intervals that miss."""
    labels = [*_RUN, "assumption", "estimand"]
    figures = summary.query("versus != ''").pivot(index=labels, columns="metric")
    value, error = figures["value"], figures["mc_se"]
    spread, is_null = (
        np.sqrt(value["true_variance"]),
        np.isclose(value["mean_estimate"], value["bias"]),
    )
    cells = pd.DataFrame(
        {
            "trials": figures["replicates", "coverage"].astype(int),
            "refused": figures["failed", "coverage"].astype(int),
            "bias": value["bias"] / spread,
            "bias_mc_se": error["bias"] / spread,
            "variance_ratio": value["variance_ratio"],
            "variance_ratio_mc_se": error["variance_ratio"],
            "level": (1 - value["coverage"]) / 2,
            "superiority": value["rejection_rate"].where(is_null),
        }
    ).reset_index()
    warnings = summary.query("metric == 'warning_rate'").pivot(index=_RUN, columns="detail")
    if len(warnings):
        cells = cells.join(warnings["value"].add_prefix("warns_of_"), on=_RUN)
    axes = pd.DataFrame(dict(part.split("=") for part in s.split(", ")) for s in cells["scenario"])
    placed = axes[["case", "n"]].astype({"n": int}).assign(simulation=simulation)
    cells = placed.join(cells.drop(columns="scenario")).sort_values([*ESTIMATE, "case", "n"])
    return cells.set_index(ESTIMATE).reset_index()


def collect(simulations: list[str], order: list[str], results: Path = FOLDER / RESULTS) -> None:
    """Replace these simulations' rows of summary.csv by those of their last run."""
    path = FOLDER / "summary.csv"
    kept = [pd.read_csv(path).query("simulation not in @simulations")] if path.exists() else []
    fresh = [
        cells_of(
            name,
            pd.read_parquet(results / "simulations" / slug(name) / "summary" / "summary.parquet"),
        )
        for name in simulations
    ]
    cells = pd.concat([*kept, *fresh]).query("simulation in @order")
    cells = cells.sort_values("simulation", key=lambda names: names.map(order.index), kind="stable")
    cells.to_csv(path, index=False, float_format="%.5g")


def judged(cells: pd.DataFrame, exceptions: pd.DataFrame) -> pd.DataFrame:
    """With each cell's worse tail, the Monte Carlo errors, and whether it is over the bar."""
    used = cells["trials"] - cells["refused"]
    tail = np.maximum(cells["superiority"], 2 * cells["level"] - cells["superiority"])
    level_error, tail_error = share_error(2 * cells["level"], used) / 2, share_error(tail, used)
    named = cells.merge(exceptions, how="left", validate="many_to_one")
    return cells.assign(
        used=used,
        level_mc_se=level_error,
        tail=tail,
        tail_mc_se=tail_error,
        over=(cells["level"] > BAR + 2 * level_error) | (tail > BAR + 2 * tail_error),
        too_few=share_error(2 * NOMINAL, used) / 2 > LARGEST_ERROR,
        exception=named["warning"].fillna("").to_numpy(),
    )


def share_error(share: "pd.Series[float] | float", trials: "pd.Series[int]") -> "pd.Series[float]":
    return (share * (1 - share) / trials) ** 0.5


def committed() -> pd.DataFrame:
    return judged(pd.read_csv(FOLDER / "summary.csv"), pd.read_csv(FOLDER / "exceptions.csv"))
