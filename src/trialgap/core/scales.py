"""The scales on which a score is recorded or analysed, and the maps between them."""

from typing import Literal

import numpy as np

from trialgap.core.arrays import Floats

OutcomeScale = Literal["value", "change", "percent_change", "log"]


def on_scale(scale: OutcomeScale, values: Floats, baseline: Floats) -> Floats:
    """Scores on this scale. `baseline` is a score too, and broadcasts against `values`."""
    match scale:
        case "value":
            return values
        case "change":
            return values - baseline
        case "percent_change":
            return 100 * (values - baseline) / baseline
        case "log":
            return np.log(values)


def as_scores(scale: OutcomeScale, values: Floats, baseline: Floats) -> Floats:
    """The inverse of `on_scale`."""
    match scale:
        case "value":
            return values
        case "change":
            return values + baseline
        case "percent_change":
            return baseline * (1 + values / 100)
        case "log":
            return np.exp(values)
