"""Draw a trial from its description."""

from collections.abc import Callable, Mapping
from functools import cache, reduce

import numpy as np
from scipy import special

from trialgap.config.simulated_trial import (
    OUTCOME,
    PREVIOUS,
    Predictor,
    SimulatedTrial,
    Variable,
    factors_of,
)
from trialgap.core.arrays import Bools, Floats, Ints
from trialgap.core.errors import ConfigError, listing
from trialgap.core.trial import Column, Events, Trial, event_columns
from trialgap.simulation.event_generator import with_events

_FUNCTIONS: dict[str | None, Callable[[Floats], Floats]] = {
    None: lambda values: values,
    "sin": np.sin,
    "exp": np.exp,
    "round": np.rint,
    "is_positive": lambda values: (values > 0).astype(float),
}


def draw_trial(design: SimulatedTrial, rng: np.random.Generator) -> Trial:
    arm = _allocate(design, rng)
    values: dict[str, Floats] = {}
    for step in design.variables:
        chosen = _members(step, design, arm)
        with np.errstate(over="ignore", invalid="ignore"):
            drawn = _FUNCTIONS[step.then](_draw(step, values, chosen, rng))
        if not np.isfinite(drawn).all():
            raise ConfigError(f"variable {listing(step.name)} overflows. Check its coefficients.")
        for name, column in zip(step.name, drawn.T, strict=True):
            values.setdefault(name, np.zeros(len(arm)))[chosen] = column
    outcome = np.column_stack([values[name] for name in design.outcome])
    columns = {name: Column(values[name]) for name in values if name not in design.outcome}
    if (events := _events(design, values)) is not None:
        columns = event_columns(events, len(design.outcome)) | columns
    trial = Trial(
        subjects=_subject_names(len(arm)),
        arms=tuple(design.arms),
        arm=arm,
        visits=tuple(design.outcome),
        outcome=np.where(_missing(design, arm, values, outcome, rng), np.nan, outcome),
        columns=columns,
        events=events,
        baseline_name=design.baseline,
        higher_is_better=design.better == "higher",
        binary=design.binary,
    )
    return trial if design.follow_up is None else with_events(trial, design.follow_up, rng)


def _events(design: SimulatedTrial, values: Mapping[str, Floats]) -> Events | None:
    """A subject's first event, whose reason is its variable's name."""
    if not design.events:
        return None
    reasons, visits = tuple(dict.fromkeys(design.events.values())), len(design.outcome)
    first, reason = np.full(design.size, visits), np.full(design.size, -1)
    for visit in reversed(range(visits)):
        if name := design.events.get(design.outcome[visit]):
            first[values[name] > 0], reason[values[name] > 0] = visit, reasons.index(name)
    return Events(first, reason, reasons)


@cache
def _subject_names(count: int) -> tuple[str, ...]:
    return tuple(str(number + 1) for number in range(count))


def _allocate(design: SimulatedTrial, rng: np.random.Generator) -> Ints:
    shares = np.array(list(design.arms.values())) / sum(design.arms.values())
    if design.allocation == "random":
        sizes = rng.multinomial(design.size, shares)
    else:
        sizes = np.diff(np.rint(design.size * shares.cumsum()).astype(int), prepend=0)
    return np.repeat(np.arange(len(shares)), sizes)


def _members(step: Predictor, design: SimulatedTrial, arm: Ints) -> Ints:
    return np.flatnonzero(np.array([not step.arm or name in step.arm for name in design.arms])[arm])


def _slopes(step: Predictor, values: Mapping[str, Floats], chosen: Ints, width: int) -> Floats:
    """(chosen subjects, width): the predictor without its intercept."""
    total = np.zeros((len(chosen), width))
    for term, coefficients in step.terms.items():
        factors = (values[name].reshape(len(values[name]), -1) for name in factors_of(term))
        product = reduce(np.multiply, (factor.take(chosen, axis=0) for factor in factors))
        total += np.array(coefficients) * (product - step.about.get(term, 0.0))
    return total


def _happens(
    step: Predictor, chance: list[float] | None, slopes: Floats, rng: np.random.Generator
) -> Bools:
    intercept = np.array(step.log_odds) if chance is None else special.logit(chance)
    happened: Bools = rng.random(slopes.shape) < special.expit(intercept + slopes)
    return happened


def _draw(
    step: Variable, values: Mapping[str, Floats], chosen: Ints, rng: np.random.Generator
) -> Floats:
    slopes = _slopes(step, values, chosen, len(step.name))
    if step.law == "bernoulli":
        return _happens(step, step.mean, slopes, rng).astype(float)
    mean: Floats = np.array(step.mean or 0.0) + slopes
    if step.law == "fixed":
        return mean
    if step.covariance is not None:
        joint: Floats = mean + rng.standard_normal(mean.shape) @ _root(step).T
        return joint
    sd = np.array(step.sd) if step.sd else np.sqrt(step.variance or 1.0)
    if step.law == "normal":
        return rng.normal(mean, sd)
    if step.law == "laplace":
        return rng.laplace(mean, sd / np.sqrt(2))
    if (mean <= 0).any():
        raise ConfigError(f"variable {listing(step.name)}: a {step.law} mean must be positive.")
    if step.law == "exponential":
        return rng.exponential(mean)
    skewed: Floats = rng.gamma((mean / sd) ** 2, sd**2 / mean)
    return skewed


def _root(step: Variable) -> Floats:
    try:
        return np.linalg.cholesky(np.array(step.covariance, dtype=float)).astype(float)
    except np.linalg.LinAlgError:
        raise ConfigError(
            f"variables {listing(step.name)}: `covariance` is not positive definite."
        ) from None


def _missing(
    design: SimulatedTrial,
    arm: Ints,
    values: Mapping[str, Floats],
    outcome: Floats,
    rng: np.random.Generator,
) -> Bools:
    known = {**values, OUTCOME: outcome}
    if design.baseline is not None:
        known[PREVIOUS] = np.column_stack([values[design.baseline], outcome[:, :-1]])
    missing = np.zeros(outcome.shape, dtype=bool)
    for model in design.missing:
        chosen = _members(model, design, arm)
        slopes = _slopes(model, known, chosen, outcome.shape[1])
        missing[chosen] = _happens(model, model.rate, slopes, rng) == (model.chance_of == "missing")
    drops_out = design.dropout and outcome.shape[1] > 1
    return np.logical_or.accumulate(missing, axis=1) if drops_out else missing
