"""A paper's published figures beside ours."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

LIMIT = 3.0
"""Combined Monte Carlo errors within which two figures agree."""

ENOUGH = 100
"""With fewer trials a cell could hardly disagree, so it gets no verdict."""

LABELS = ["simulation", "scenario", "analysis", "assumption", "estimand", "test", "procedure"]
_NUMBERS = ["value", "mc_se", "replicates", "failed"]
_RATES = ["coverage", "rejection_rate", "ungated_rate"]


def read_figures(path: Path, numbers: list[str]) -> pd.DataFrame:
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    return table.assign(**{name: pd.to_numeric(table[name]) for name in numbers})


def compare(published: pd.DataFrame, ours: pd.DataFrame) -> pd.DataFrame:
    """Each published cell with our figure, and their distance in combined errors as `z`.

    The papers give no errors. A rate's come from the rate of both studies together; any other
    figure's is ours, scaled to the paper's number of trials. Half of the last printed digit is
    taken off the distance.
    """
    keys = [name for name in (*LABELS, "metric") if name in published]
    printed = published.rename(columns={"value": "printed", "replicates": "their_trials"})
    cells = printed.merge(ours, on=keys, how="left", validate="one_to_one")
    if cells["value"].isna().any():
        raise ValueError(f"no result for {cells[cells['value'].isna()].iloc[0][keys].tolist()}")
    theirs, their_trials = cells["printed"].astype(float), cells["their_trials"]
    trials = cells["replicates"] - cells["failed"]
    rate = (theirs * their_trials + cells["value"] * trials) / (their_trials + trials)
    variance = (rate * (1 - rate)).where(cells["metric"].isin(_RATES), cells["mc_se"] ** 2 * trials)
    error = np.sqrt(variance * (1 / trials + 1 / their_trials))
    rounding = 0.5 * 10.0 ** -cells["printed"].str.partition(".")[2].str.len()
    distance = ((cells["value"] - theirs).abs() - rounding).clip(lower=0)
    z = (distance / error).where(distance > 0, 0.0) * np.sign(cells["value"] - theirs)
    agrees = (z.abs() <= LIMIT).astype("boolean").where(cells["replicates"] >= ENOUGH)
    return cells.assign(theirs=theirs, error=error, z=z, agrees=agrees)


@dataclass(frozen=True)
class Study:
    folder: Path

    @cached_property
    def published(self) -> pd.DataFrame:
        return read_figures(self.folder / "published.csv", ["replicates"])

    @cached_property
    def ours(self) -> pd.DataFrame:
        return read_figures(self.folder / "summary.csv", _NUMBERS)

    @cached_property
    def cells(self) -> pd.DataFrame:
        return compare(self.published, self.ours)

    def listing(self) -> str:
        """The text of comparison.csv."""
        labels = [name for name in ("source", *LABELS, "metric") if name in self.published]
        cells = self.cells.rename(columns={"printed": "published", "value": "ours"}).round({"z": 1})
        table = cells[[*labels, "published", "ours", "mc_se", "replicates", "z", "agrees"]]
        return table.to_csv(index=False, lineterminator="\n")

    def collect(self) -> None:
        """From the last run's table, keep the metrics that the paper reports as summary.csv."""
        table = read_figures(self.folder / "reports" / "simulation.csv", _NUMBERS)
        kept = table[table["metric"].isin(self.published["metric"])]
        labels = [name for name in LABELS if name in self.published]
        kept[[*labels, "metric", *_NUMBERS]].to_csv(
            self.folder / "summary.csv", index=False, float_format="%.5g"
        )
