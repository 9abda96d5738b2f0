"""The impute stage: each missing outcome's law, or draws from it, at every analysed visit."""

from collections.abc import Callable, Sequence

import numpy as np

from trialgap.core.arrays import Floats
from trialgap.core.outputs import Cube, Note, Output
from trialgap.methods.normal.imputation_models import Imputer, Models, require_room
from trialgap.methods.normal.scenarios import refers_to_an_arm


def impute_laws(models: Models) -> Output:
    """The mean and standard deviation of every missing outcome, from the trial's own fit."""

    def laws(imputer: Imputer) -> Floats:
        return np.vstack(imputer.laws(slice(1)))

    return _for_every_visit(models, "laws", {"parameter": ("mean", "sd")}, laws)


def impute_draws(models: Models, count: int, *, refitted: bool) -> Output:
    """Draws from the trial's own fit, or each from its own refit. A failed refit gives NaN."""
    missing = int((~models.trial.observed[:, models.context.visits()]).sum())
    require_room(count * missing * len(models.scenarios), "imputations, assumptions or visits")

    def draws(imputer: Imputer) -> Floats:
        scores = standard_scores(models, imputer, count)
        if not refitted:
            means, sds = imputer.laws(slice(1))
            return means + sds * scores
        values = np.full_like(scores, np.nan)
        for rows in row_blocks(count, models.trial.outcome.size):
            sound = rows.start + np.flatnonzero(imputer.converged[rows])
            means, sds = imputer.laws(sound + 1)
            values[sound] = means + sds * scores[sound]
        return values

    return _for_every_visit(models, "imputed", {"imputation": None}, draws)


def standard_scores(models: Models, imputer: Imputer, count: int) -> Floats:
    """(count, m). Assumptions share them, so that their results differ by little chance."""
    missing = imputer.roster.missing
    rng = models.context.rng("imputation", models.trial.visits[imputer.visit])
    return rng.standard_normal((count, len(missing)))[:, missing.argsort().argsort()]


def stored(models: Models, imputer: Imputer, kind: str) -> Floats:
    """What `impute` stored under this kind, `laws` or `imputed`, as (rows, m)."""
    position = [scenario.name for scenario in models.scenarios].index(imputer.scenario.name)
    values: Floats = models.context.earlier.cubes[_name(kind, imputer.visit)].values[position]
    return values


def row_blocks(count: int, cells_per_row: int, cells: int = 2_000_000) -> list[slice]:
    size = max(1, cells // max(1, cells_per_row))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def _name(kind: str, visit: int) -> str:
    return f"{kind}_at_visit_{visit + 1}"


def _for_every_visit(
    models: Models,
    kind: str,
    rows: dict[str, Sequence[str] | None],
    values_of: Callable[[Imputer], Floats],
) -> Output:
    cubes = {}
    for visit in models.context.visits():
        values = []
        for scenario in models.scenarios:
            imputer = models.imputer(scenario, visit)
            values.append(values_of(imputer))
        axes = {
            "assumption": [scenario.name for scenario in models.scenarios],
            **rows,
            "subject": [models.trial.subjects[i] for i in imputer.roster.missing],
        }
        cubes[_name(kind, visit)] = Cube(np.stack(values), axes)
    notes = []
    if models.settings.reference is not None and not refers_to_an_arm(models.settings):
        notes.append(Note("`reference` has no effect: no assumption refers to an arm.", True))
    return models.output + Output(cubes, notes=notes)
