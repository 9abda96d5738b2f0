"""A trial whose outcomes go missing by their own value, and its analysis."""

import numpy as np
from scipy import special

from tests.support import finished, make_trial, table


def simulated(size=200, strength=1.0, gamma=-0.6, seed=1):
    rng = np.random.default_rng(seed)
    arm = np.arange(2 * size) % 2
    z, u, noise = rng.normal(0, 0.5, (3, len(arm)))
    outcome = 1 + 0.3 * arm + z + strength * u + noise
    outcome[rng.random(len(arm)) > special.expit(1.6 + 0.3 * z + gamma * outcome)] = np.nan
    columns = {"z": z, "u": u, "site": rng.choice(list("abc"), len(arm))}
    return make_trial(outcome, arm, columns | {f"x{j}": rng.random(len(arm)) for j in range(3)})


def analyse(trial, **keys):
    resampled = {} if "variance" in keys else {"bootstrap": 40}
    defaults = {"covariates": "z", "instruments": "u", **resampled}
    return finished(trial, method="nonignorable", **defaults | keys)


def arm_rows(view):
    return table(view, "estimates").query("versus == ''")


def notes_of(view):
    return " ".join(note.text for note in view.earlier.notes)
