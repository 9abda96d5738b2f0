"""A made-up trial of two doses and two endpoints, for families of hypotheses."""

import numpy as np
import pandas as pd

ARMS = ("Placebo", "Low", "High")
TRIAL = {
    "subject": "id",
    "arm": "arm",
    "control": "Placebo",
    "visit": "week",
    "baseline": "start",
    "endpoints": {"pain": {"outcome": "pain"}, "sleep": {"outcome": "sleep"}},
}


def dose_trial(rng, per_arm=60, pain=(0, 0.6, 0.9), sleep=(0, 0.1, 0.7)):
    """With these effects at week 8. A poor week 4 makes a subject likelier to leave."""
    arm = np.repeat(np.arange(3), per_arm)
    start, shared = rng.normal(size=len(arm)), rng.normal(size=(len(arm), 1))
    scores = {
        name: 0.5 * start[:, None]
        + 0.7 * shared
        + 0.7 * rng.normal(size=(len(arm), 2))
        + np.outer(np.array(effects)[arm], [0.5, 1])
        for name, effects in (("pain", pain), ("sleep", sleep))
    }
    # Each endpoint's gaps depend on its own first score alone, so that they are at random.
    for values in scores.values():
        chance = 1 / (1 + np.exp(values[:, 0] + np.array([1.5, 1.0, 0.5])[arm]))
        values[rng.uniform(size=len(arm)) < chance, 1] = np.nan
    who = np.repeat(np.arange(len(arm)), 2)
    columns = {"id": who, "arm": np.array(ARMS)[arm[who]], "week": np.tile([4, 8], len(arm))}
    return pd.DataFrame(
        columns | {"start": start[who]} | {name: values.ravel() for name, values in scores.items()}
    )
