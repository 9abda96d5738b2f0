"""The law of trials under one assumption about a continuous outcome after an event or dropout.

Every outcome is first drawn under missing at random. One that the assumption governs then keeps
its standardised residual given the subject's observed outcomes, and takes the conditional mean and
spread that the assumption gives it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trialgap.config.analyses.imputation_settings import ImputationSettings
from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.design import subject_design
from trialgap.core.terms import main_effects
from trialgap.core.trial import Trial
from trialgap.estimation.estimands import Estimand, Quantiles, Responders
from trialgap.imputation.assumptions import ASSUMPTIONS, Anchors, Normal
from trialgap.imputation.conditional import condition
from trialgap.methods.context import Context, Occasion
from trialgap.methods.intercurrent_events import after_strategies, measured, no_change
from trialgap.methods.normal.fitted_model import fit_model
from trialgap.methods.normal.fresh_draws import baseline_to_outcome, donor_regression, donors_for
from trialgap.methods.normal.imputation_models import baseline_covariates
from trialgap.methods.normal.wanted_estimands import wanted_at
from trialgap.methods.scenarios import Scenario, scenarios
from trialgap.methods.shifts import planned_shifts
from trialgap.models.logistic import orthonormalising_map
from trialgap.simulation.calibration.law import Change
from trialgap.simulation.calibration.normal_law import Cohort, NormalModel
from trialgap.simulation.calibration.subjects import BATCHES, Donors

_LENT = ("placebo_washout", "retrieved_dropout")


@dataclass(frozen=True)
class _Assumed:
    """A cohort as the analysis regards it."""

    cohort: Cohort
    trial: Trial
    """Its outcomes say only which are analysed, unless a composite strategy set them."""
    scenario: Scenario
    cells: list[Ints]
    """The subjects not under MAR, grouped so that each group shares its regressions."""


class ImputedLaw:
    def __init__(self, context: Context[ImputationSettings], donors: Donors) -> None:
        """The context's settings have one assumption."""
        self._context, self._settings = context, context.settings
        trial = measured(context.trial)
        outcome = np.where(scenarios(trial, self._settings)[0].kept_out, np.nan, trial.outcome)
        fitted = fit_model(trial, self._settings.model, self._settings.covariates, outcome)
        self._model = NormalModel(donors, fitted)

    def draw(self, change: Change, rng: np.random.Generator) -> Trial:
        cohort = self._model.trial_cohort(rng)
        if cohort.events is None:
            return self._model.trial_of(
                cohort, self._model.means(cohort, change) + cohort.residuals
            )
        return self._model.trial_of(cohort, self.outcomes(self._assumed(cohort), change))

    def truths(self, change: Change, estimand: str, visit: int) -> Floats:
        # Who fails after an event is the simulated subjects' own affair, not their donors'.
        plain = self._settings.model_copy(update={"after_event": "keep"})
        wanted, _ = wanted_at(replace(self._context, settings=plain), Occasion("", (visit,)))
        summary = next(one.estimand for one in wanted if one.label == estimand)
        outcomes = [self.outcomes(arm, change, visit) for arm in self._population]
        found = []
        for index, arm in enumerate(self._population):
            trial, values = arm.trial, self._lent(outcomes, index, visit)
            values += planned_shifts(trial, self._settings)[:, visit] * ~trial.observed[:, visit]
            if trial.assigned is not None:
                values = np.where(trial.assigned[:, visit], trial.outcome[:, visit], values)
            if trial.failed is not None:
                values[trial.failed[:, visit]] = -trial.direction * np.inf
            found.append(_by_batch(summary, values, arm.cohort.donors))
        return np.column_stack(found)

    def outcomes(self, assumed: _Assumed, change: Change, visit: int | None = None) -> Floats:
        """(subjects, visits): right where they are analysed, and for everyone at `visit`."""
        cohort, scenario = assumed.cohort, assumed.scenario
        own = self._model.means(cohort, change)
        at_random = own + cohort.residuals
        if not assumed.cells:
            return at_random
        values, reference = at_random.copy(), np.empty_like(own)
        for arm in np.unique(scenario.reference[cohort.arm]).tolist():
            referring = scenario.reference[cohort.arm] == arm
            reference[referring] = self._model.means(cohort, change, arm)[referring]
        for members in assumed.cells:
            one = members[0]
            retrieved, analysed = scenario.kept_out[one], ~np.isnan(assumed.trial.outcome[one])
            wanted = np.flatnonzero(retrieved).tolist()
            wanted += [] if visit is None or analysed[visit] else [visit]
            if not wanted:
                continue
            anchors = self._anchors(assumed, members, own[members], reference[members])
            assume = list(ASSUMPTIONS.values())[scenario.assumption[one]]
            law = assume(anchors, int(scenario.first_affected[one]))
            seen = analysed & ~retrieved
            for later in wanted:
                mean, sd = _given(anchors.own, at_random[members], seen, later)
                residual = (at_random[members, later] - mean) / sd
                mean, sd = _given(law, values[members], seen, later)
                values[members, later] = mean + sd * residual
                seen[later] = True
        return values

    def _lent(self, outcomes: list[Floats], index: int, visit: int) -> Floats:
        """One arm's outcomes at the visit, with those that follow other subjects' observed ones."""
        arm, values = self._population[index], outcomes[index][:, visit].copy()
        affected = (arm.scenario.first_affected <= visit) & ~arm.trial.observed[:, visit]
        for name in _LENT:
            if (who := affected & arm.scenario.assumes(name)).any():
                source = arm.scenario.reference[index] if name == "placebo_washout" else index
                lender = measured(self._population[source].trial)
                lender = replace(lender, outcome=outcomes[source] + 0 * lender.outcome)
                donors = donors_for(lender, arm.scenario, name, index, visit)
                regression, rows, _ = donor_regression(lender, self._settings, donors, visit, name)
                coefficients, variance = regression.refitted(np.ones((1, donors.sum())))
                noise = self._context.rng("lent").standard_normal(len(rows)) * np.sqrt(variance)
                values[who] = (rows @ coefficients[0] + noise)[who]
        return values

    @cached_property
    def _population(self) -> list[_Assumed]:
        """Very large arms. They share random numbers, and each pair has opposite residuals."""
        trial, donors, arms = self._context.trial, self._model.donors.population(), []
        for arm in range(len(trial.arms)):
            rng = self._context.rng("truth")
            half = rng.standard_normal((len(donors) // 2, len(trial.visits)))
            noise = np.hstack([half, -half]).reshape(len(donors), -1)
            cohort = self._model.cohort(np.full_like(donors, arm), donors, noise, rng)
            arms.append(self._assumed(cohort))
        return arms

    def _assumed(self, cohort: Cohort) -> _Assumed:
        pattern = np.where(cohort.observed, 0.0, np.nan)
        trial = self._model.donors.trial_of(cohort.donors, pattern, cohort.events)
        trial = replace(trial, subjects=("",) * len(pattern), arm=cohort.arm)
        trial = after_strategies(trial, self._settings.after_event)
        scenario = scenarios(measured(trial), self._settings)[0]
        keys = [cohort.arm, scenario.assumption, scenario.first_affected, *trial.observed.T]
        if trial.scale == "percent_change":  # each baseline gives a fresh draw its own spread
            keys.append(cohort.donors * scenario.assumes("return_to_baseline"))
        cells = list(_groups(np.array(keys), ~scenario.assumes("mar", *_LENT)))
        return _Assumed(cohort, trial, scenario, cells)

    def _anchors(self, assumed: _Assumed, members: Ints, own: Floats, reference: Floats) -> Anchors:
        trial, covariances = self._context.trial, self._model.covariances
        donors, arm = assumed.cohort.donors[members], assumed.cohort.arm[members[0]]
        anchors = Anchors(
            Normal(own[None], covariances[arm][None]),
            Normal(reference[None], covariances[assumed.scenario.reference[arm]][None]),
        )
        assumption = list(ASSUMPTIONS)[assumed.scenario.assumption[members[0]]]
        if assumption == "return_to_baseline":
            means, variances = self._baseline
            fresh = Normal(means[None, donors, None], variances[None, donors[:1], None])
            return replace(anchors, fresh=fresh)
        if assumption != "last_mean_carried_forward" or assumed.scenario.first_affected[members[0]]:
            return anchors
        return replace(anchors, unchanged=no_change(trial, "Last mean carried forward")[donors])

    @cached_property
    def _baseline(self) -> tuple[Floats, Floats]:
        """Its regression on the other covariates, which randomisation makes alike in all arms."""
        trial = self._context.trial
        values = trial.baseline("Return to baseline")
        others = baseline_covariates(trial, self._settings)
        others = [name for name in others if trial.column(name).values is not values]
        design = subject_design(trial, main_effects(others)).matrix
        basis = design @ orthonormalising_map(design)
        means = basis @ (values @ basis)
        offset, stretch = baseline_to_outcome(trial)
        return offset + stretch * means, stretch**2 * np.mean((values - means) ** 2)


def _given(law: Normal, values: Floats, seen: Bools, visit: int) -> tuple[Floats, Floats]:
    mean, sd = condition(law, np.where(seen, values, np.nan), np.eye(len(seen))[visit])
    return mean[0], sd[0]


def _groups(keys: Ints, chosen: Bools) -> Iterator[Ints]:
    """The chosen subjects, split by their columns of (keys, subjects)."""
    if chosen.any():
        order = np.flatnonzero(chosen)[np.lexsort(keys[:, chosen])]
        yield from np.split(order, np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1)


def _by_batch(estimand: Estimand, values: Floats, donors: Ints) -> Floats:
    """Covariates are independent of arm, so an adjusted mean has the plain mean as its truth."""
    if isinstance(estimand, Quantiles):
        scaled = estimand.scale.of(values, donors).reshape(BATCHES, -1)
        return np.asarray(np.quantile(scaled, estimand.levels[0], axis=1))
    if isinstance(estimand, Responders):
        values = (estimand.shortfall.of(values, donors) <= 0).astype(float)
    return np.asarray(values.reshape(BATCHES, -1).mean(axis=1))
