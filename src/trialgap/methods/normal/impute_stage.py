"""The impute stage: each missing outcome's law, or draws from it, at every analysed occasion.

A cube's last axis runs over the rows of the table `missing_outcomes`.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from trialgap.core.arrays import Floats, row_blocks
from trialgap.core.limits import require_room
from trialgap.core.outputs import Cube, Output
from trialgap.methods.normal.imputation_models import Models, fit_for_assumptions
from trialgap.methods.normal.imputer import Imputer, imputer_for

Kind = tuple[Mapping[str, Sequence[str] | None], Callable[[Imputer], Floats]]
"""The axis of a cube's rows, and its (rows, m) values for an imputer."""

LAWS: Kind = {"parameter": ("mean", "sd")}, lambda imputer: np.vstack(imputer.laws(slice(1)))
"""From the trial's own fit."""


def draws(models: Models, count: int, *, refitted: bool) -> Kind:
    """From the trial's own fit, or each from its own refit. A failed refit gives NaN."""
    missing = int((~models.trial.observed[:, models.context.visits()]).sum())
    require_room(count * missing * len(models.scenarios), "imputations, assumptions or visits")

    def drawn(imputer: Imputer) -> Floats:
        # Assumptions share the scores, so that their results differ by little chance.
        order = imputer.roster.missing.argsort().argsort()
        rng = models.context.rng("imputation", imputer.occasion.label)
        scores = rng.standard_normal((count, len(order)))[:, order]
        if not refitted:
            means, sds = imputer.laws(slice(1))
            return means + sds * scores
        values = np.full_like(scores, np.nan)
        for rows in row_blocks(count, models.trial.outcome.size):
            sound = rows.start + np.flatnonzero(imputer.converged[rows])
            means, sds = imputer.laws(sound + 1)
            values[sound] = means + sds * scores[sound]
        return values

    return {"imputation": None}, drawn


def impute_all(models: Models, **kinds: Kind) -> Output:
    """A cube of each kind, under its name."""
    fitted = fit_for_assumptions(models)
    models, occasions = models.knowing(fitted), models.context.occasions()
    imputers = [[imputer_for(models, one, at) for at in occasions] for one in models.scenarios]
    cubes = {
        name: Cube(
            np.stack([np.hstack([values(one) for one in row]) for row in imputers]),
            {"assumption": [one.name for one in models.scenarios], **rows, "missing_outcome": None},
        )
        for name, (rows, values) in kinds.items()
    }
    cells = [(one.occasion.label, i) for one in imputers[0] for i in one.roster.missing]
    table = {
        "visit": np.array([label for label, _ in cells], dtype=object),
        "subject": np.array([models.trial.subjects[i] for _, i in cells], dtype=object),
    }
    notes = [note for row in imputers for one in row for note in one.notes]
    return fitted + Output(cubes, {"missing_outcomes": table}, notes)


def stored(models: Models, imputer: Imputer, kind: str) -> Floats:
    """What `impute_all` stored under this name, as (rows, m)."""
    earlier, names = models.context.earlier, [scenario.name for scenario in models.scenarios]
    at = np.asarray(earlier.tables["missing_outcomes"]["visit"]) == imputer.occasion.label
    if not isinstance(imputer.roster.level, slice):
        own = [models.trial.subjects[subject] for subject in imputer.roster.missing]
        at &= np.isin(earlier.tables["missing_outcomes"]["subject"], own)
    values: Floats = earlier.cubes[kind].values[names.index(imputer.scenario.name)]
    return values.compress(at, axis=1)
