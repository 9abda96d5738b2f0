"""The logistic imputation models of a binary outcome: one chain per analysed visit and arm."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from trialgap.config.analyses.binary_settings import EarlierVisitsSettings
from trialgap.core.arrays import Floats, Ints
from trialgap.core.design import subject_design
from trialgap.core.errors import ConfigError, FitError
from trialgap.core.outputs import Cube, Note, Output, table_from_rows
from trialgap.core.terms import main_effects
from trialgap.core.wording import joined
from trialgap.imputation.logistic_chain import Link, fit_chain
from trialgap.methods.baseline_design import require_outcomes
from trialgap.methods.context import Context
from trialgap.models.logistic import fit_logistic, orthonormalising_map

Step = Context[EarlierVisitsSettings]

MAX_EARLIER_VISITS = 8
"""Imputation sums over every value of a subject's missing earlier visits: 2⁸ at most."""


@dataclass(frozen=True)
class ArmData:
    """One arm's data for imputing one visit."""

    arm: int
    members: Ints
    visits: list[int]
    """The earlier visits that inform the imputation, then the visit itself."""
    design: Floats
    names: tuple[str, ...]
    outcomes: Floats
    """(members, visits)"""

    @property
    def missing(self) -> Ints:
        """The trial's subjects to impute."""
        return self.members[np.isnan(self.outcomes[:, -1])]


def fit_models(context: Step) -> Output:
    """The table `logistic_models`, and for each of its rows a row of the covariance's factor."""
    trial = context.trial
    rows, factors, notes = [], [], _unused_visit_notes(context)
    for visit in context.visits():
        require_outcomes(trial, visit)
        for data in _arms(context, visit):
            where = f"arm {trial.arms[data.arm]!r} at visit {trial.visits[visit]!r}"
            try:
                links = fit_chain(data.design, data.outcomes)
            except FitError as error:
                raise FitError(f"{where}: {error}") from None
            notes += _sparse_data_notes(data, links[-1], where)
            terms = [*data.names, *(f"success at {trial.visits[v]}" for v in data.visits)]
            for response, link in zip(data.visits, links, strict=True):
                factors += list(link.factor)
                rows += [
                    {
                        "visit": trial.visits[visit],
                        "arm": trial.arms[data.arm],
                        "response": trial.visits[response],
                        "term": terms[index],
                        "coefficient": float(value),
                        "se": float(np.linalg.norm(link.factor[index])),
                    }
                    for index, value in enumerate(link.coefficients)
                ]
    padded = np.zeros((len(factors), max(map(len, factors))))
    for target, factor in zip(padded, factors, strict=True):
        target[: len(factor)] = factor
    return Output(
        cubes={"logistic_covariance_factor": Cube(padded, {"row": None, "column": None})},
        tables={"logistic_models": table_from_rows(rows)},
        notes=notes,
    )


def stored_models(context: Step, visit: int) -> Iterator[tuple[ArmData, list[Link]]]:
    """Each arm's data and the chain that `fit_models` stored for it."""
    table = context.earlier.tables["logistic_models"]
    coefficients = np.asarray(table["coefficient"], dtype=float)
    factors = context.earlier.cubes["logistic_covariance_factor"].values
    start = list(table["visit"]).index(context.trial.visits[visit])
    for data in _arms(context, visit):
        links = []
        for width in range(len(data.names), len(data.names) + len(data.visits)):
            rows = slice(start, start + width)
            links.append(Link(coefficients[rows], np.ascontiguousarray(factors[rows, :width])))
            start += width
        yield data, links


def describe_models(context: Step) -> str:
    trial, predictors = context.trial, list(context.settings.covariates)
    earlier = sorted({v for visit in context.visits() for v in _earlier_visits(context, visit)})
    if earlier:
        labels = joined([trial.visits[visit] for visit in earlier])
        predictors.append(f"the earlier outcome{'s' * (len(earlier) > 1)} ({labels})")
    chain = " Missing earlier outcomes were modelled in the same way and summed over."
    return (
        "Within each arm, success was modelled by logistic regression "
        f"{f'on {joined(predictors)}' if predictors else 'with an intercept alone'}, with one "
        "pseudo-observation per coefficient, half success and half failure, to keep the fit finite "
        f"under separation.{chain if earlier else ''}"
    )


def _arms(context: Step, visit: int) -> Iterator[ArmData]:
    trial = context.trial
    design = subject_design(trial, main_effects(context.settings.covariates), visit=visit)
    wanted = [*_earlier_visits(context, visit), visit]
    for arm in range(len(trial.arms)):
        members = np.flatnonzero(trial.arm == arm)
        outcomes = trial.outcome[members]
        visits = [v for v in wanted if not np.isnan(outcomes[:, v]).all()]
        matrix = design.matrix[members]
        yield ArmData(arm, members, visits, matrix, design.names, outcomes[:, visits])


def _earlier_visits(context: Step, visit: int) -> list[int]:
    labels = context.settings.earlier_visits
    if labels is None:
        return list(range(visit))[-MAX_EARLIER_VISITS:]
    named = {context.trial.visit_index(label, "earlier_visits") for label in labels}
    late = [context.trial.visits[v] for v in named if v >= context.visits()[-1]]
    if late:
        raise ConfigError(f"earlier_visits: {late[0]!r} does not come before an analysed visit.")
    if len(named) > MAX_EARLIER_VISITS:
        raise ConfigError(
            f"earlier_visits: {len(named)} are listed; the limit is {MAX_EARLIER_VISITS}."
        )
    return sorted(v for v in named if v < visit)


def _unused_visit_notes(context: Step) -> list[Note]:
    if context.settings.earlier_visits is not None or context.visits()[-1] <= MAX_EARLIER_VISITS:
        return []
    text = (
        f"Only the {MAX_EARLIER_VISITS} visits before the analysed one inform its imputation. "
        "Choose others with `earlier_visits`."
    )
    return [Note(text)]


def _sparse_data_notes(data: ArmData, link: Link, where: str) -> list[Note]:
    """Say where the imputations rest on the pseudo-observations more than on the data."""
    observed = ~np.isnan(data.outcomes[:, -1])
    # Each case below leaves some subject's logit with a variance well above 1.
    variances = np.square(data.design @ link.factor[: len(data.names)]).sum(axis=1)
    if observed.all() or variances.max() < 1:
        return []
    design, outcome = data.design[observed], data.outcomes[observed, -1]
    if orthonormalising_map(design).shape != orthonormalising_map(data.design).shape:
        text = (
            f"In {where}, some covariate levels or combinations occur only among subjects with no "
            "outcome, so the data say nothing of their chance of success. Merge sparse levels."
        )
        return [Note(text, warning=True)]
    if np.ptp(outcome) == 0:
        finding = f"every observed outcome is a {'success' if outcome[0] else 'failure'}"
    elif fit_logistic(design, outcome).separated[0]:
        finding = "the covariates predict some outcomes perfectly"
    else:
        return []
    return [Note(f"In {where}, {finding}. Pseudo-observations keep the imputation model finite.")]
