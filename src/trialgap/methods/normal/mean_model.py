"""The mean of the longitudinal normal model: its terms, its design, and what it can estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from trialgap.config.analyses.model_settings import ModelSettings
from trialgap.core.aliasing import Aliasing
from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.design import Design, aliasing_of, visit_design
from trialgap.core.errors import ConfigError, DataError, listing
from trialgap.core.outputs import Note
from trialgap.core.terms import Term, parse_terms
from trialgap.core.trial import Trial
from trialgap.core.trial_subset import subjects_of

Arms = int | Ints | None
"""The subjects' own arms, one arm for all of them, or an arm for each subject of the trial."""


@dataclass(frozen=True)
class MeanModel:
    trial: Trial
    terms: tuple[Term, ...]
    fitted: Bools
    """(n, T): the outcomes to which it is fitted."""
    aliasing: Aliasing
    columns: Design
    """The names and parts of all columns, dropped or not. It has no rows."""

    @property
    def visit_has_data(self) -> Bools:
        """A visit without any outcome gets no coefficients; its mean is the previous visit's."""
        return np.asarray(self.fitted.any(axis=0))

    @property
    def names(self) -> tuple[str, ...]:
        """Of the coefficients."""
        return tuple(compress(self.columns.names, ~self.aliasing.aliased))

    def design(self, arm: Arms = None, who: Ints | None = None) -> Floats:
        """(n, T, p), or the rows of the subjects `who`, to multiply with the coefficients."""
        return self.aliasing.reduced(self.full_design(arm, who).matrix)

    def full_design(self, arm: Arms = None, who: Ints | None = None) -> Design:
        """With the aliased columns too."""
        if who is None:
            return _design(self.trial, self.terms, self.visit_has_data, arm)
        padded = np.r_[0, who]  # One extra subject keeps the trial from being empty.
        arm = arm[padded] if isinstance(arm, np.ndarray) else arm
        design = _design(subjects_of(self.trial, padded), self.terms, self.visit_has_data, arm)
        return replace(design, matrix=design.matrix[1:])

    def covariates(self) -> list[str]:
        """The columns in the terms, besides the arm and the visit."""
        built_in = {self.trial.arm_name.casefold(), self.trial.visit_name.casefold()}
        names = dict.fromkeys(name for term in self.terms for name in term)
        return [name for name in names if name.casefold() not in built_in]

    def changing_over_time(self) -> list[str]:
        """The covariates that do, apart from those that the visit alone decides."""
        values = {name: self.trial.column(name).values for name in self.covariates()}
        return [name for name, one in values.items() if one.ndim > 1 and (one != one[0]).any()]

    def sources(self, rows: Floats) -> list[str]:
        """The covariates, or else the arm, whose dropped columns these (m, p) full rows need."""
        needed = np.flatnonzero(self.aliasing.aliased)[self.aliasing.gaps(rows).any(axis=0)]
        parts = [part for column in needed for part in self.columns.parts[column]]
        names = [part.effect for part in parts if part.source in self.covariates()]
        return list(dict.fromkeys(names)) or [self.trial.arm_name]

    def require_data(self, visits: Sequence[int]) -> None:
        """Refuse to analyse a visit at which the model saw no outcome."""
        if empty := [self.trial.visits[v] for v in visits if not self.visit_has_data[v]]:
            raise DataError(
                f"no subject has an outcome to fit at visit {listing(empty)}, so it cannot be "
                "analysed. Name other visits in `at`."
            )

    def require_imputable(self, cells: Bools, arm: Arms = None) -> None:
        """Refuse to impute from (n, T) means that rest on an unknown effect of an arm or event.

        A baseline covariate's passes, as what stands in for it is the same in all arms.
        """
        if not self.aliasing.aliased.any():
            return
        rows = self.full_design(arm).matrix[cells]
        if not (unknowns := self.aliasing.unknowns(rows)):
            return
        later = {name.casefold() for name in (self.trial.arm_name, *self.changing_over_time())}
        kept = [all(p.source.casefold() not in later for p in ps) for ps in self.columns.parts]
        at_baseline = aliasing_of(self.full_design().only(np.array(kept)), self.fitted)
        if at_baseline.unknowns(rows[:, kept]) < unknowns:
            visits = np.unique(np.nonzero(cells)[1][self.aliasing.undetermined(rows)]).tolist()
            raise self.not_estimable("the mean of the outcomes to impute", rows, visits)

    def not_estimable(self, what: str, rows: Floats, visits: Sequence[int]) -> DataError:
        """The refusal of something that needs these (m, p) full rows, at these visits."""
        trial = self.trial
        for index, arm in enumerate(trial.arms):
            seen = self.fitted[trial.arm == index].any(axis=0)
            if lacking := [trial.visits[visit] for visit in visits if not seen[visit]]:
                return DataError(
                    f"arm {arm!r} has no outcome to fit at visit {listing(lacking)}, so its mean "
                    "there is unknown. Leave that out of the trial's `visits`, or drop the arm."
                )
        return DataError(
            f"at visit {listing(trial.visits[visit] for visit in visits)}, {what} cannot be "
            f"estimated: it depends on {listing(self.sources(rows))} in a way that the fitted "
            "outcomes do not determine. Merge sparse levels, drop a covariate that repeats the "
            "arm, or cross fewer terms in `model.terms` and `model.by_arm`."
        )


def mean_model(
    trial: Trial, settings: ModelSettings, covariates: Sequence[str], outcome: Floats | None = None
) -> MeanModel:
    """`outcome` replaces the trial's, to keep some observed values out of the fit."""
    return mean_and_design(trial, settings, covariates, outcome)[0]


def mean_and_design(
    trial: Trial, settings: ModelSettings, covariates: Sequence[str], outcome: Floats | None
) -> tuple[MeanModel, Floats]:
    """With the matrix of its `full_design`, which is too large for the model to keep."""
    fitted = ~np.isnan(trial.outcome if outcome is None else outcome)
    if not fitted.any():
        raise DataError("no subject has an outcome to which the model could be fitted.")
    terms = tuple(_terms(trial, settings, covariates))
    design = _design(trial, terms, np.asarray(fitted.any(axis=0)), None)
    aliasing = aliasing_of(design, fitted)
    columns = replace(design, matrix=np.empty(0))
    return MeanModel(trial, terms, fitted, aliasing, columns), design.matrix


def _terms(trial: Trial, settings: ModelSettings, covariates: Sequence[str]) -> list[Term]:
    """Arm × visit and each covariate × visit, or the plan's own terms."""
    arm, visit = trial.arm_name, trial.visit_name
    if settings.terms is None:
        terms: list[Term] = [(name, visit) for name in (arm, *covariates)]
        terms_with_arm = terms[:1]
    else:
        terms = parse_terms(settings.terms)
        terms_with_arm = [term for term in terms if arm.casefold() in map(str.casefold, term)]
    if settings.by_arm == "all":
        return [*terms, (arm,), *((arm, *term) for term in terms if term not in terms_with_arm)]
    if not terms_with_arm:
        raise ConfigError(
            f"model.terms leave out the arm, so the arms could not differ. Add '{arm}*{visit}'."
        )
    return terms


def unused_covariates(settings: ModelSettings, covariates: Sequence[str]) -> list[Note]:
    if settings.terms is None:
        return []
    in_model = {name.casefold() for term in parse_terms(settings.terms) for name in term}
    unused = [name for name in covariates if name.casefold() not in in_model]
    text = f"`model.terms` replaces the default model and does not use {listing(unused)}."
    return [Note(text, warning=True)] if unused else []


def _design(trial: Trial, terms: Sequence[Term], has_data: Bools, arm: Arms) -> Design:
    if has_data.all():
        return visit_design(trial, terms, arm=arm)
    design = visit_design(_at_visits(trial, has_data), terms, arm=arm)
    latest_with_data = np.maximum(np.cumsum(has_data) - 1, 0)
    return replace(design, matrix=design.matrix[:, latest_with_data])


def _at_visits(trial: Trial, kept: Bools) -> Trial:
    columns = {
        name: replace(column, values=column.values[:, kept]) if column.values.ndim == 2 else column
        for name, column in trial.columns.items()
    }
    visits = tuple(trial.visits[visit] for visit in np.flatnonzero(kept))
    return replace(trial, visits=visits, outcome=trial.outcome[:, kept], columns=columns)
