"""The imputation models of a binary outcome: one for each analysed visit and arm."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from trialgap.config.analyses.binary_settings import EarlierVisitsSettings
from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.design import Design, aliasing_of, subject_design
from trialgap.core.errors import ConfigError, FitError
from trialgap.core.outputs import Output, Row, table_from_rows
from trialgap.core.terms import main_effects
from trialgap.core.trial import Trial
from trialgap.imputation.logistic_chain import LogisticChain
from trialgap.imputation.penalised_logistic import bootstrap
from trialgap.imputation.score_regressions import ScoreRegressions
from trialgap.methods.baseline_design import require_outcomes
from trialgap.methods.context import Context
from trialgap.methods.intercurrent_events import measured

Step = Context[EarlierVisitsSettings]

MAX_EARLIER_VISITS = 8
"""Imputation sums over every value of a subject's missing earlier visits: 2⁸ at most."""


@dataclass(frozen=True)
class ArmModel:
    trial: Trial
    """With only the outcomes to be fitted."""
    arm: int
    visits: tuple[int, ...]
    """The earlier visits that inform the imputation, then the visit itself."""
    covariates: Design
    """Of the whole trial, as planned."""

    @property
    def where(self) -> str:
        arm, visit = self.trial.arms[self.arm], self.trial.visits[self.visits[-1]]
        return f"arm {self.trial.arm_labels.get(arm, arm)!r} at visit {visit!r}"

    @cached_property
    def members(self) -> Ints:
        return np.flatnonzero(self.trial.arm == self.arm)

    @cached_property
    def completers(self) -> Ints:
        return np.flatnonzero(
            (self.trial.arm == self.arm) & self.trial.observed[:, self.visits[-1]]
        )

    @cached_property
    def design(self) -> Design:
        """Every subject's row, without the columns that the completers do not determine."""
        aliasing = aliasing_of(self.covariates, self.completers)
        names = tuple(compress(self.covariates.names, ~aliasing.aliased))
        return Design(aliasing.reduced(self.covariates.matrix), names)

    @cached_property
    def on_scores(self) -> bool:
        return len(self.visits) > 1 and has_scores(self.trial)

    def history(self, trial: Trial, subjects: Ints) -> Floats:
        """What the model is told of these subjects' earlier visits."""
        values = trial.scores if self.on_scores and trial.scores is not None else trial.outcome
        return values[np.ix_(subjects, np.array(self.visits[:-1], dtype=np.intp))]

    @cached_property
    def fitted(self) -> LogisticChain | ScoreRegressions:
        last = self.trial.outcome[self.members, self.visits[-1]]
        outcomes = np.column_stack([self.history(self.trial, self.members), last])
        kind = ScoreRegressions if self.on_scores else LogisticChain
        with self._located():
            return kind(self.design.matrix[self.members], outcomes)

    def drawn(self, count: int, rng: np.random.Generator) -> list[Floats]:
        refit = self.fitted.refitted
        with self._located():
            return bootstrap(refit, len(self.members), count, rng)

    @contextmanager
    def _located(self) -> Iterator[None]:
        try:
            yield
        except FitError as error:
            raise FitError(f"{self.where}: {error}") from None


def has_scores(trial: Trial) -> bool:
    """Whether there are scores behind the outcome that say more than its successes do."""
    return trial.scores is not None and len(np.unique(trial.scores[trial.observed])) > 2


def fitted_trial(context: Step, kept_out: Bools | None = None) -> Trial:
    """The outcomes that were measured, less any that an assumption keeps out of the fit."""
    trial = measured(context.trial)
    if kept_out is None or not kept_out.any():
        return trial
    scores = None if trial.scores is None else np.where(kept_out, np.nan, trial.scores)
    return replace(trial, outcome=np.where(kept_out, np.nan, trial.outcome), scores=scores)


def arm_models(context: Step, trial: Trial, visit: int) -> list[ArmModel]:
    """Each arm's, on those of the earlier visits at which it has outcomes."""
    require_outcomes(trial, visit)
    design = subject_design(trial, main_effects(context.settings.covariates), visit=visit)
    wanted, models = [*earlier_visits(context, visit), visit], []
    for arm in range(len(trial.arms)):
        seen = trial.observed[trial.arm == arm].any(axis=0)
        models.append(ArmModel(trial, arm, tuple(v for v in wanted if seen[v]), design))
    return models


def fit_models(context: Step, kept_out: Bools | None = None) -> Output:
    """The table `logistic_models`. Imputation fits the models that it needs by itself."""
    if not context.explains:
        return Output()
    trial = fitted_trial(context, kept_out)
    models = [model for visit in context.visits() for model in arm_models(context, trial, visit)]
    rows = [row for model in models for row in _rows(model)]
    return Output(tables={"logistic_models": table_from_rows(rows)})


def earlier_visits(context: Step, visit: int) -> list[int]:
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


def _rows(model: ArmModel) -> Iterator[Row]:
    labels, links = [model.trial.visits[visit] for visit in model.visits], model.fitted.links()
    kind = "score" if model.on_scores else "success"
    terms = [*model.design.names, *(f"{kind} at {label}" for label in labels)]
    for response, link in zip(labels[-len(links) :], links, strict=True):
        for term, value, se in zip(terms, link.coefficients, link.se, strict=False):
            where = {"visit": labels[-1], "arm": model.trial.arms[model.arm], "response": response}
            yield where | {"term": term, "coefficient": float(value), "se": float(se)}
