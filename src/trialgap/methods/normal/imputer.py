"""The laws of one occasion's missing outcomes under one scenario, from any of the fits."""

from dataclasses import dataclass

import numpy as np

from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.outputs import Note
from trialgap.estimation.samples import Roster
from trialgap.imputation.conditional import ConditionalLaws, Incomplete, Parameters
from trialgap.methods.context import Occasion
from trialgap.methods.intercurrent_events import no_change
from trialgap.methods.normal.fresh_draws import FreshLaw, fresh_laws
from trialgap.methods.normal.imputation_models import Models
from trialgap.methods.normal.imputation_wording import ADVICE, about_scenarios, baseline_carried
from trialgap.methods.normal.mean_model import mean_model
from trialgap.methods.scenarios import Scenario
from trialgap.methods.subject_weights import account_for_failures


@dataclass(frozen=True)
class Imputer:
    scenario: Scenario
    occasion: Occasion
    roster: Roster
    conditional: ConditionalLaws
    model: Parameters
    """Fit 0 is of the trial itself, and fit b of replicate b."""
    fresh: list[FreshLaw]
    known_part: Floats
    """(m,): what a subject's known outcomes contribute to an average over visits."""
    converged: Bools
    """For each replicate."""
    notes: list[Note]

    def laws(self, fits: Ints | slice) -> tuple[Floats, Floats]:
        """The means and standard deviations, in the order of `roster.missing`."""
        model, fresh = self.model[fits], None
        if self.fresh:
            fresh = np.ones((2, len(model.coefficients), len(self.known_part)))
            for law in self.fresh:
                fresh[:, :, law.who] = law.moments(fits)
        means, sds = self.conditional(model, fresh)
        return means + self.known_part, sds


def imputer_for(models: Models, scenario: Scenario, occasion: Occasion) -> Imputer:
    analysed = models.context.trial
    roster = Roster(occasion.of(analysed.outcome), analysed.arm, models.context.level)
    who, model = roster.missing, models.parameters(models.model_name(scenario))
    fresh = list(fresh_laws(models, scenario, occasion, who))
    converged = ~np.isnan(model.coefficients[1:, 0])
    kinds = np.zeros((len(who), 2))
    for number, law in enumerate(fresh, start=1):
        converged &= ~np.isnan(law.coefficients[1:, 0])
        kinds[law.who, 0], kinds[law.who, 1] = number, law.stretch
    failures = account_for_failures(converged, models.resampling.scheme, ADVICE)
    subjects, notes = _incomplete(models, scenario, occasion, who)
    notes += [*scenario.notes, *(note for law in fresh for note in law.notes)]
    notes += about_scenarios(models.sharing(scenario), failures)
    known = occasion.of(np.nan_to_num(analysed.outcome[who]))
    laws = ConditionalLaws(subjects, kinds)
    return Imputer(scenario, occasion, roster, laws, model, fresh, known, converged, notes)


def _incomplete(
    models: Models, scenario: Scenario, occasion: Occasion, who: Ints
) -> tuple[Incomplete, list[Note]]:
    trial, settings, first = models.trial, models.settings, scenario.first_affected
    visits, reference = np.arange(len(trial.visits)), scenario.reference[trial.arm]
    wanted = np.isin(visits, occasion.visits) & ~models.context.trial.observed
    mean = mean_model(trial, settings.model, settings.covariates, models.fitted_outcome(scenario))

    anchored = scenario.assumes("copy_increments", "last_mean_carried_forward")[:, None]
    cells = wanted | trial.observed | (anchored & (visits == first[:, None] - 1))
    cells &= wanted.any(axis=1, keepdims=True)
    referring = scenario.assumes("jump_to_reference", "copy_reference", "copy_increments")
    mean.require_imputable(cells & (visits < first[:, None]))
    mean.require_imputable(cells & referring[:, None], reference)

    unchanged, notes = None, []
    if count := int((scenario.assumes("last_mean_carried_forward") & (first == 0))[who].sum()):
        unchanged = no_change(trial, "Last mean carried forward from before the first visit")[who]
        notes.append(baseline_carried(count))
    own = mean.design(who=who)
    subjects = Incomplete(
        wanted=wanted[who] / len(occasion.visits),
        outcome=trial.outcome[who],
        assumption=scenario.assumption[who],
        first_affected=first[who],
        design=own,
        reference_design=mean.design(reference, who) if referring[who].any() else own,
        groups=models.groups[np.column_stack([trial.arm, reference])[who]],
        unchanged=unchanged,
    )
    return subjects, notes
