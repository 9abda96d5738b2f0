"""Completed data sets of a binary outcome: M models, each imputed D times.

The cubes `chances` and `imputed` hold every subject who lacks an analysed visit. Multiple
imputation has an axis of assumptions before the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints, row_blocks
from trialgap.core.limits import require_room
from trialgap.core.outputs import Cube, Note, Output
from trialgap.estimation.analysis_model import AnalysisModel
from trialgap.imputation.multipliers import Scale, multiply
from trialgap.methods.binary.logistic_models import Step
from trialgap.methods.binary.success_chances import Chances, arm_rng
from trialgap.methods.scenarios import Scenario


@dataclass(frozen=True)
class Draws:
    """All the random numbers behind one visit's imputations, whatever the multipliers."""

    outcome: Floats
    """(subjects,), NaN for the missing."""
    chances: Floats
    """(M, D, missing): the chance of success under the assumption."""
    uniforms: Floats
    level: Ints | slice
    """Whom the analysis model takes."""

    def imputed(self, multipliers: Floats, scale: Scale) -> Bools:
        """(M, D, missing) outcomes, for (M, missing) or (1, missing) multipliers."""
        return self.uniforms < multiply(self.chances, multipliers[:, None], scale)

    def fits(self, model: AnalysisModel, multipliers: Floats, scale: Scale) -> Floats:
        """The model's fit to each completed data set, a model's imputations together."""
        imputed, missing = self.imputed(multipliers, scale), np.flatnonzero(np.isnan(self.outcome))
        values, found = imputed.reshape(imputed.shape[0] * imputed.shape[1], -1), []
        for block in row_blocks(len(values), len(self.outcome), cells=64_000):
            completed = np.repeat(self.outcome[None], len(values[block]), axis=0)
            completed[:, missing] = values[block]
            found.append(model.fit(completed[:, self.level]))
        return np.concatenate(found)


def missing_arms(context: Step, visit: int) -> Ints:
    """The arm of each subject who lacks the visit."""
    return context.trial.arm[~context.trial.observed[:, visit]]


def impute_outcomes(
    context: Step,
    multipliers: Floats,
    imputations: int,
    scale: Scale,
    scenarios: Sequence[Scenario] = (),
) -> Output:
    """For (M, arms) multipliers. Without `scenarios`, the chances are those under MAR."""
    trial, visits, subjects = context.trial, context.visits(), _incomplete(context)
    shape, count = (len(multipliers), imputations), len(multipliers) * imputations
    assumed: list[Scenario | None] = [*scenarios] or [None]
    rows = len(assumed) * len(visits) * count
    require_room(rows * max(len(subjects), len(trial.arms) ** 2), "imputations or visits")
    chances = np.empty((len(assumed), len(visits), *shape, len(subjects)))
    imputed, notes = np.empty(chances.shape, dtype=np.int8), list[Note]()
    for index, visit in enumerate(visits):
        outcome, sources = trial.outcome[subjects, visit], dict[bytes, Chances]()
        chances[:, index], imputed[:, index] = outcome, outcome == 1
        missing, factors = np.isnan(outcome), multipliers[:, missing_arms(context, visit)]
        for own, completed, scenario in zip(chances, imputed, assumed, strict=True):
            kept_out = None if scenario is None else scenario.kept_out
            if (key := b"" if kept_out is None else kept_out.tobytes()) not in sources:
                sources[key] = Chances(context, visit, count, kept_out)
            own[index][..., missing] = drawn = sources[key].under(scenario).reshape(*shape, -1)
            if context.explains:
                completed[index][..., missing] = _draws(context, visit, drawn).imputed(
                    factors, scale
                )
        if context.explains:
            notes += [note for source in sources.values() for note in source.notes()]
    axes = {
        **({"assumption": [one.name for one in scenarios]} if scenarios else {}),
        "visit": [trial.visits[visit] for visit in visits],
        "model": None,
        "imputation": None,
        "subject": [trial.subjects[index] for index in subjects],
    }
    cubes = {"chances": Cube(chances if scenarios else chances[0], axes)}
    if context.explains:
        cubes["imputed"] = Cube(imputed if scenarios else imputed[0], axes)
    return Output(cubes=cubes if len(subjects) else {}, notes=notes)


def stored_draws(context: Step, visit: int, shape: tuple[int, int], assumption: int = 0) -> Draws:
    """Those that `impute_outcomes` used, for (M, D) data sets."""
    subjects, visits, chances = _incomplete(context), context.visits(), np.empty((*shape, 0))
    if len(subjects):
        stored = context.earlier.cubes["chances"].values
        stored = stored.reshape(-1, len(visits), *shape, len(subjects))[assumption]
        missing = ~context.trial.observed[subjects, visit]
        chances = stored[visits.index(visit)].compress(missing, axis=-1)
    return _draws(context, visit, chances)


def _draws(context: Step, visit: int, chances: Floats) -> Draws:
    """Assumptions share the uniforms, so that their results differ by little chance."""
    trial, arms = context.trial, missing_arms(context, visit)
    by_arm = [
        arm_rng(context, arm, "imputation", trial.visits[visit]).random((*chances.shape[:2], count))
        for arm, count in enumerate(np.bincount(arms, minlength=1).tolist())
    ]
    places = arms.argsort(kind="stable").argsort()
    uniforms = np.concatenate(by_arm, axis=-1).take(places, axis=-1)
    return Draws(trial.outcome[:, visit], np.ascontiguousarray(chances), uniforms, context.level)


def _incomplete(context: Step) -> Ints:
    return np.flatnonzero(np.isnan(context.trial.outcome[:, context.visits()]).any(axis=1))
