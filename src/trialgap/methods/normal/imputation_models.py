"""The imputation models of an analysis: fitted where first needed, and read back afterwards.

The fit stage cannot see the assumptions, so it fits every outcome. An assumption that keeps
outcomes out of the fit, or that needs the baseline's distribution, adds its model in `impute`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from trialgap.config.analyses.imputation_settings import ImputationSettings
from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.design import Design, subject_design
from trialgap.core.errors import ConfigError, FitError
from trialgap.core.labels import counted
from trialgap.core.limits import MAX_STORED_VALUES
from trialgap.core.outputs import Cube, Note, Output
from trialgap.core.terms import Term
from trialgap.core.trial import Trial
from trialgap.core.wording import assumption_name, joined
from trialgap.estimation.resampling import Scheme
from trialgap.estimation.samples import Roster
from trialgap.imputation.conditional import ConditionalLaws, Incomplete, Parameters
from trialgap.methods.context import Context
from trialgap.methods.normal.cautions import weighted_bootstrap_cautions
from trialgap.methods.normal.mean_model import MeanModel, fit_model, model_output, model_terms
from trialgap.methods.normal.refits import refit
from trialgap.methods.normal.scenarios import Scenario, scenarios
from trialgap.methods.subject_weights import account_for_failures, resampling
from trialgap.models.mmrm import MmrmData, MmrmFit, fit_mmrm

ADVICE = "Use fewer covariates, merge rare levels, or list a simpler `model.covariance` too."

_Fitted = tuple[MmrmFit, Sequence[str], Sequence[str]]
"""A model's plain fit, and the labels of its coefficients and visits."""


@dataclass(frozen=True)
class Imputer:
    """The laws of one visit's missing outcomes under one scenario, from any of the fits."""

    scenario: Scenario
    visit: int
    roster: Roster
    conditional: ConditionalLaws
    model: Parameters
    """Fit 0 is of the trial itself, and fit b of replicate b."""
    baseline: Parameters | None
    converged: Bools
    """For each replicate."""

    def laws(self, fits: Ints | slice) -> tuple[Floats, Floats]:
        """The means and standard deviations, in the order of `roster.missing`."""
        baseline = None if self.baseline is None else self.baseline[fits]
        return self.conditional(self.model[fits], baseline)


class Models:
    def __init__(
        self, context: Context[ImputationSettings], scheme: Scheme, replicates: int | None = None
    ) -> None:
        self.context, self.settings = context, context.settings
        self.resampling = resampling(context, scheme, replicates)
        self.trial, self._notes = context.trial, list[Note]()
        self._cubes: dict[str, Cube] = {}
        self._diagnostics = Output()
        self._shared = self.settings.model.by_arm == "none"
        self._group = np.zeros_like(self.trial.arm) if self._shared else self.trial.arm
        self._designs: dict[bytes, tuple[Floats, Floats]] = {}

    @property
    def output(self) -> Output:
        """What has been fitted and found so far, for the stage to return."""
        return self._diagnostics + Output(self._cubes, notes=self._notes)

    @cached_property
    def scenarios(self) -> list[Scenario]:
        return scenarios(self.trial, self.settings)

    def fit_every_outcome(self, *, shown: bool = True) -> Parameters:
        return self._stored("model", lambda: self._fit(self.trial.outcome, shown=shown))

    def imputer(self, scenario: Scenario, visit: int) -> Imputer:
        roster = Roster(self.trial.outcome[:, visit], self.trial.arm)
        model, baseline = self._model(scenario), None
        converged = ~np.isnan(model.coefficients[1:, 0])
        if scenario.assumes("return_to_baseline")[roster.missing].any():
            baseline = self._stored("baseline", self._fit_baseline)
            converged &= ~np.isnan(baseline.coefficients[1:, 0])
        failures = account_for_failures(converged, self.resampling.scheme, ADVICE)
        self._notes += [*scenario.notes, *self._about(scenario, failures)]
        subjects = self._incomplete(scenario, visit, roster.missing, baseline is not None)
        laws = ConditionalLaws(subjects)
        return Imputer(scenario, visit, roster, laws, model, baseline, converged)

    def _model(self, scenario: Scenario) -> Parameters:
        if not scenario.kept_out.any():
            return self.fit_every_outcome(shown=False)
        alike = self._alike(scenario)
        # The report's diagnostics must be those of a model that some result rests on.
        shown = alike[0] and all(other.kept_out.any() for other in self.scenarios)
        outcome = np.where(scenario.kept_out, np.nan, self.trial.outcome)
        name = f"model_of_assumption_{alike.index(True) + 1}"
        return self._stored(name, lambda: self._fit(outcome, scenario, shown=shown), scenario)

    def _alike(self, scenario: Scenario) -> list[bool]:
        """Which scenarios fit the same outcomes, and so share a model."""
        return [np.array_equal(other.kept_out, scenario.kept_out) for other in self.scenarios]

    def _about(self, scenario: Scenario | None, notes: Sequence[Note]) -> list[Note]:
        """Notes on a model that leaves outcomes out must say which results rest on it."""
        if scenario is None or not scenario.kept_out.any():
            return list(notes)
        sharing = compress(self.scenarios, self._alike(scenario))
        names = joined([f"“{assumption_name(one.name)}”" for one in sharing])
        return [
            replace(note, text=f"In the results for {names}, {note.text[0].lower()}{note.text[1:]}")
            for note in notes
        ]

    def _stored(
        self, name: str, fit: Callable[[], _Fitted], scenario: Scenario | None = None
    ) -> Parameters:
        keys = [
            f"{self.resampling.scheme}_{name}_{part}" for part in ("coefficients", "covariance")
        ]
        for cubes in (self.context.earlier.cubes, self._cubes):
            if keys[0] in cubes:
                return Parameters(*(cubes[key].values for key in keys))
        plain, terms, visits = fit()
        count = self.resampling.replicates
        require_room(count * (plain.coefficients.size + plain.covariance.size), "replicates")
        chunks = (weights for _, weights in self.resampling.chunks())
        planned = self.settings.model.covariance
        found, notes = refit(plain, chunks, [plain.structure] if name == "baseline" else planned)
        self._notes += self._about(scenario, notes)
        fits = {"replicate": [str(number) for number in range(count + 1)]}
        groups = ("all",) if self._shared else self.trial.arms
        axes = {**fits, "arm": groups, "visit": visits, "other_visit": visits}
        parts = Cube(found.coefficients, {**fits, "term": terms}), Cube(found.covariance, axes)
        self._cubes.update(zip(keys, parts, strict=True))
        return found

    def _fit(self, outcome: Floats, scenario: Scenario | None = None, *, shown: bool) -> _Fitted:
        model = fit_model(self.trial, self.settings.model, self.settings.covariates, outcome)
        model.mean.require_data(self.context.visits())
        notes = list(model.notes)
        if self.resampling.scheme == "exponential":
            notes += weighted_bootstrap_cautions(model.data, self.context.visits())
        self._notes += self._about(scenario, notes)
        if shown:
            self._diagnostics = replace(model_output(model), notes=())
        return model.fit, model.names, self.trial.visits

    def _fit_baseline(self) -> _Fitted:
        """The baseline as a visit of its own, with the same sharing between arms as the rest."""
        design, values = self._baseline_design, self.trial.baseline("Return to baseline")
        data = MmrmData(design.matrix[:, None], values[:, None], self._group)
        try:
            fit = fit_mmrm(data, reml=self.settings.model.reml)
        except FitError:
            raise FitError(
                f"return to baseline needs the spread of {self.trial.baseline_name!r} given the "
                "other covariates, but they determine it or each other. Drop one of `covariates`."
            ) from None
        return fit, design.names, ("baseline",)

    @cached_property
    def _baseline_design(self) -> Design:
        trial = self.trial
        own = trial.column(trial.baseline_name) if trial.baseline_name else None
        others = [
            name
            for name in self.settings.covariates
            if trial.column(name) is not own and trial.column(name).values.ndim == 1
        ]
        crossed: Term = (trial.arm_name,) if self.settings.model.by_arm == "all" else ()
        return subject_design(trial, [(trial.arm_name,), *((*crossed, name) for name in others)])

    def _incomplete(self, scenario: Scenario, visit: int, who: Ints, returns: bool) -> Incomplete:
        trial, first = self.trial, scenario.first_affected[who]
        unchanged = baseline_design = offset = None
        if returns:
            baseline_design = self._baseline_design.matrix[who]
            offset = -trial.baseline("Return to baseline")[who] * trial.change_from_baseline
        if (no_mean := scenario.assumes("last_mean_carried_forward")[who] & (first == 0)).any():
            unchanged = self._unchanged(int(no_mean.sum()))[who]
        own, reference = self._designs_for(scenario, who)
        return Incomplete(
            visit=visit,
            outcome=trial.outcome[who],
            assumption=scenario.assumption[who],
            first_affected=first,
            design=own,
            reference_design=reference,
            group=self._group[who],
            reference_group=0 if self._shared else scenario.reference,
            unchanged=unchanged,
            baseline_design=baseline_design,
            baseline_offset=offset,
        )

    def _unchanged(self, count: int) -> Floats:
        who = f"{counted(count, 'subject')} with no visit before their event or dropout"
        text = f"Under last mean carried forward, the baseline is carried forward for {who}."
        self._notes.append(Note(text))
        if self.trial.change_from_baseline:
            return np.zeros(len(self.trial.subjects))
        return self.trial.baseline(f"Last mean carried forward, for {who},")

    def _designs_for(self, scenario: Scenario, who: Ints) -> tuple[Floats, Floats]:
        """The designs of these subjects in their own arms, and in the reference arm."""
        has_data = np.asarray((self.trial.observed & ~scenario.kept_out).any(axis=0))
        # Scenarios share them, and one extra subject keeps the trial from being empty.
        key = has_data.tobytes() + who.tobytes()
        if key not in self._designs:
            terms = model_terms(self.trial, self.settings.model, self.settings.covariates)
            mean = MeanModel(_only(self.trial, np.r_[0, who]), tuple(terms), has_data)
            self._designs[key] = mean.design()[1:], mean.design(scenario.reference)[1:]
        return self._designs[key]


def _only(trial: Trial, who: Ints) -> Trial:
    """As much of the trial as the designs of these subjects need."""
    columns = {
        name: replace(
            column,
            values=column.values[who],
            filled=None if column.filled is None else column.filled[who],
        )
        for name, column in trial.columns.items()
    }
    subjects = tuple(trial.subjects[i] for i in who)
    return replace(
        trial, subjects=subjects, arm=trial.arm[who], outcome=trial.outcome[who], columns=columns
    )


def require_room(values: int, what: str) -> None:
    if values > MAX_STORED_VALUES:
        raise ConfigError(
            f"this analysis would store {values:,} numbers, and the limit is "
            f"{MAX_STORED_VALUES:,}. Ask for fewer {what}."
        )
