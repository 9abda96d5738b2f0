"""The laws of the assumptions that ignore a subject's own outcomes.

Each is a regression on baseline covariates: of the baseline itself, or of the visit's outcome in
the subjects whom the assumption says that a dropout resembles.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from trialgap.config.analyses.imputation_settings import (
    ImputationSettings,
    MultipleImputationSettings,
)
from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.design import subject_design, without_aliased
from trialgap.core.errors import ConfigError, DataError
from trialgap.core.outputs import Note
from trialgap.core.scales import on_scale
from trialgap.core.terms import main_effects
from trialgap.core.trial import Trial
from trialgap.core.wording import assumption_name, visit_name
from trialgap.imputation.donor_regression import DonorRegression
from trialgap.methods.context import Occasion
from trialgap.methods.normal.imputation_models import (
    Models,
    baseline_covariates,
    design_at_baseline,
)
from trialgap.methods.scenarios import Scenario
from trialgap.models.least_squares import ScaledDesign

_LEAST_DF = 3
"""With fewer, the variance's posterior has no mean."""
_FEW_DONORS = 10


@dataclass(frozen=True)
class FreshLaw:
    """For some of the missing subjects, under the trial's own fit (0) and each replicate's."""

    who: Ints
    """Their positions among the missing."""
    design: Floats
    coefficients: Floats
    """(fits, p)"""
    variances: Floats
    """(fits,)"""
    offset: Floats | float = 0.0
    stretch: Floats | float = 1.0
    """With `offset`, each subject's map from the regression's scale to the outcome's."""
    notes: tuple[Note, ...] = ()

    def moments(self, fits: Ints | slice) -> tuple[Floats, Floats]:
        means = self.offset + self.stretch * (self.coefficients[fits] @ self.design.T)
        return means, np.broadcast_to(self.variances[fits, None] * self.stretch**2, means.shape)


def fresh_laws(
    models: Models, scenario: Scenario, at: Occasion, missing: Ints
) -> Iterator[FreshLaw]:
    trial = models.trial
    for arm in range(len(trial.arms)):
        own = trial.arm[missing] == arm
        if (who := np.flatnonzero(own & scenario.assumes("return_to_baseline")[missing])).size:
            yield _baseline_law(models, arm, who, missing[who])
        own &= scenario.first_affected[missing] <= at.visits[-1]
        for name in ("placebo_washout", "retrieved_dropout"):
            if (who := np.flatnonzero(own & scenario.assumes(name)[missing])).size:
                if len(at.visits) > 1:
                    raise ConfigError(
                        f"at: `{name}` imputes each visit by itself, so it has no average over "
                        "visits. Name single visits."
                    )
                yield _donor_law(models, scenario, name, at.visits[0], who, missing[who])


def baseline_to_outcome(trial: Trial) -> tuple[Floats, Floats]:
    """Each subject's offset and stretch from a value of the baseline's column to an outcome."""
    own = trial.baseline("Return to baseline")
    scale = "value" if trial.scale == "log" else trial.scale
    return on_scale(
        scale, np.zeros_like(own), own
    ), 100 / own if scale == "percent_change" else own**0


def donors_for(trial: Trial, scenario: Scenario, name: str, arm: int, visit: int) -> Bools:
    if name == "placebo_washout":
        alike = trial.arm == scenario.reference[arm]
    else:
        assert trial.events is not None
        alike = (trial.arm == arm) & (trial.events.first_affected <= visit)
    donors: Bools = alike & trial.observed[:, visit]
    return donors


def donor_regression(
    trial: Trial, settings: ImputationSettings, donors: Bools, visit: int, where: str
) -> tuple[DonorRegression, Floats, list[Note]]:
    """With every subject's row of its design. `where` opens a message."""
    design = subject_design(trial, main_effects(baseline_covariates(trial, settings)))
    notes: list[Note] = []
    if donors.any():
        design, notes = without_aliased(design, donors, f"For {where}")
    needed, outcome = len(design.names) + _LEAST_DF, trial.outcome[donors, visit]
    if donors.sum() < needed or not np.ptp(outcome):
        raise DataError(
            f"{where}: {donors.sum()} subjects have an outcome to impute from, and the regression "
            f"needs {needed} whose outcomes vary. Use fewer covariates, or another assumption."
        )
    if donors.sum() < _FEW_DONORS + len(design.names):
        text = f"For {where}, the imputations rest on only {donors.sum()} subjects' outcomes."
        notes.append(Note(text, warning=True))
    scaled = ScaledDesign.of(design.matrix)
    return DonorRegression(scaled.rows(np.flatnonzero(donors)), outcome), scaled.matrix, notes


def _baseline_law(models: Models, arm: int, who: Ints, subjects: Ints) -> FreshLaw:
    fits, design = models.parameters("baseline"), design_at_baseline(models.trial, models.settings)
    offset, stretch = baseline_to_outcome(models.trial)
    variances = fits.covariance[:, models.groups[arm], 0, 0]
    law = FreshLaw(who, design.matrix[subjects], fits.coefficients, variances)
    return replace(law, offset=offset[subjects], stretch=stretch[subjects])


def _donor_law(
    models: Models, scenario: Scenario, name: str, visit: int, who: Ints, subjects: Ints
) -> FreshLaw:
    trial, arm, label = models.trial, models.trial.arm[subjects[0]], models.trial.visits[visit]
    where = f"{assumption_name(name)} in {trial.arm_called(trial.arms[arm])} at {visit_name(label)}"
    donors = donors_for(trial, scenario, name, arm, visit)
    regression, rows, notes = donor_regression(trial, models.settings, donors, visit, where)
    fits = [regression.refitted(np.ones((1, donors.sum())))]
    if isinstance(models.settings, MultipleImputationSettings):
        # Named after a donor, so that arms with the same donors share their draws.
        rng = models.context.rng("donors", name, label, int(donors.argmax()))
        fits.append(regression.drawn(models.resampling.replicates, rng))
    else:
        fits += [regression.refitted(w[:, donors]) for _, w in models.resampling.chunks()]
    coefficients, variances = map(np.concatenate, zip(*fits, strict=True))
    return FreshLaw(who, rows[subjects], coefficients, variances, notes=tuple(notes))
