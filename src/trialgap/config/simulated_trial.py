"""How to draw a trial: its arms, its variables in order, and what goes missing."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from trialgap.config.base import Label, OneOrMore, Settings
from trialgap.config.simulated_follow_up import SimulatedFollowUp
from trialgap.core.errors import listing, suggestion
from trialgap.core.limits import MAX_ARMS, MAX_SUBJECTS, MAX_VISITS

OUTCOME, PREVIOUS = "outcome", "previous"
"""In a model of missingness: the outcome at this visit, and at the one before."""

Numbers = Annotated[
    list[float],
    BeforeValidator(
        lambda given: given if isinstance(given, list) else [given],
        json_schema_input_type=list[float] | float,
    ),
    Field(min_length=1),
]
"""One number for all the names of a step, or one for each."""

Law = Literal["normal", "laplace", "gamma", "exponential", "bernoulli", "fixed"]
_LAWS_WITH_SPREAD = ("normal", "laplace", "gamma")


def factors_of(term: str) -> list[str]:
    return [name.strip() for name in term.split(":")]


class Predictor(Settings):
    """An intercept plus Σ coefficient × (term − about), in some or all of the arms."""

    arm: OneOrMore[Label] = Field(default_factory=list)
    """The arms to which this applies. By default, all."""
    terms: dict[Label, Numbers] = Field(default_factory=dict)
    """The coefficient of each earlier variable, or of a product such as `X1:X2`."""
    about: dict[Label, float] = Field(default_factory=dict)
    """Values at which terms are centred. By default, 0."""
    log_odds: Numbers | None = None
    """For a chance: its log odds where every term is at its centre."""

    @model_validator(mode="after")
    def _centres_have_terms(self) -> Self:
        if spare := [term for term in self.about if term not in self.terms]:
            raise ValueError(f"`about` names {listing(spare)}, which `terms` does not.")
        return self

    def _check_lengths(self, wanted: int, per: str, **keys: list[float] | None) -> None:
        for key, given in {**self.terms, "log_odds": self.log_odds, **keys}.items():
            if given is not None and len(given) not in (1, wanted):
                raise ValueError(
                    f"`{key}` has {len(given)} numbers. Give one, or one per {per} ({wanted})."
                )


class Variable(Predictor):
    """One or several variables, drawn given the earlier ones."""

    name: Annotated[OneOrMore[Label], Field(min_length=1)]
    """The variable's name, or several that are drawn in one step."""
    law: Law = "normal"
    """Its distribution. A `fixed` variable equals its mean; `bernoulli` has a logit link."""
    mean: Numbers | None = None
    """Its mean where every term is at its centre. By default, 0."""
    sd: Numbers | None = None
    """Its standard deviation, given the terms."""
    variance: Numbers | None = None
    """Instead of `sd`: its variance."""
    covariance: list[list[float]] | None = None
    """Instead of `sd`: the covariance matrix of several normal variables."""
    then: Literal["sin", "exp", "round", "is_positive"] | None = None
    """A function applied to the drawn value."""

    @model_validator(mode="after")
    def _keys_fit_the_law(self) -> Self:
        size = len(self.name)
        self._check_lengths(size, "name", mean=self.mean, sd=self.sd, variance=self.variance)
        spreads = sum(key is not None for key in (self.sd, self.variance, self.covariance))
        if spreads != (self.law in _LAWS_WITH_SPREAD):
            count = "exactly one" if self.law in _LAWS_WITH_SPREAD else "none"
            raise ValueError(f"`law: {self.law}` takes {count} of `sd`, `variance`, `covariance`.")
        if min(self.sd or self.variance or [1]) <= 0:
            raise ValueError("`sd` and `variance` must be positive; or use `law: fixed`.")
        if self.law == "bernoulli":
            _check_chance("mean", self.mean, self.log_odds)
        elif self.log_odds is not None:
            raise ValueError("`log_odds` needs `law: bernoulli`.")
        if (matrix := self.covariance) is not None:
            if self.law != "normal":
                raise ValueError("`covariance` needs `law: normal`.")
            if [len(row) for row in matrix] != [size] * size:
                raise ValueError(f"`covariance` must have {size} rows of {size} numbers.")
            if matrix != [list(column) for column in zip(*matrix, strict=True)]:
                raise ValueError("`covariance` must be symmetric.")
        return self


class Missingness(Predictor):
    """A logistic model for each visit. Its terms may also use `outcome` and `previous`."""

    rate: Numbers | None = None
    """Instead of `log_odds`: the chance where every term is at its centre."""
    chance_of: Literal["missing", "observed"] = "missing"
    """Whether the model gives the chance that the outcome is missing, or that it is observed."""

    @model_validator(mode="after")
    def _has_one_intercept(self) -> Self:
        _check_chance("rate", self.rate, self.log_odds)
        return self


def _check_chance(key: str, chances: list[float] | None, log_odds: list[float] | None) -> None:
    if (chances is None) == (log_odds is None):
        raise ValueError(f"give exactly one of `{key}` and `log_odds`.")
    if any(not 0 <= chance <= 1 for chance in chances or ()):
        raise ValueError(f"`{key}` is a chance, so it lies between 0 and 1; got {chances}.")


class SimulatedTrial(Settings):
    arms: Annotated[
        dict[Label, Annotated[int, Field(ge=1)]], Field(min_length=2, max_length=MAX_ARMS)
    ]
    """Each arm's number of subjects, the control first."""
    subjects: Annotated[int, Field(ge=2)] | None = None
    """The trial's size, if `arms` gives only the allocation ratio."""
    allocation: Literal["fixed", "random"] = "fixed"
    """Whether the arms' sizes are exact, or each subject is randomised independently."""
    variables: list[Variable]
    """Covariates and outcomes, in the order in which they are drawn."""
    outcome: Annotated[OneOrMore[Label], Field(min_length=1, max_length=MAX_VISITS)]
    """The variables that are the outcome, in time order. Their names label the visits."""
    baseline: Label | None = None
    """The variable that is the outcome's baseline value."""
    better: Literal["higher", "lower"] = "higher"
    """Which direction of the outcome is favourable. A binary outcome's 1 is a success."""
    missing: list[Missingness] = Field(default_factory=list)
    """At most one model for each arm. An arm without one has every outcome."""
    dropout: bool = True
    """Whether a subject who misses a visit misses all later ones."""
    events: dict[Label, Label] = Field(default_factory=dict)
    """`{VISIT: variable}`: where it is positive, an intercurrent event affects that visit on."""
    follow_up: SimulatedFollowUp | None = None
    """Makes the outcome a count or a time to event, with `outcome` as each subject's rate."""

    @property
    def size(self) -> int:
        return self.subjects or sum(self.arms.values())

    @property
    def binary(self) -> bool:
        steps = [step for step in self.variables if set(step.name) & set(self.outcome)]
        return all(step.law == "bernoulli" or step.then == "is_positive" for step in steps)

    @model_validator(mode="after")
    def _variables_are_defined_in_order(self) -> Self:
        defined: dict[str, list[str]] = {arm: [] for arm in self.arms}
        for position, step in enumerate(self.variables, start=1):
            key = f"variables[{position}]"
            for arm in self._arms_of(step, key):
                _require_known(_factors(step), defined[arm], key, f"before it in arm {arm!r}")
                for name in step.name:
                    if name in (*defined[arm], OUTCOME, PREVIOUS) or ":" in name:
                        raise ValueError(f"{key}: the name {name!r} is taken, or has a colon.")
                defined[arm] += step.name
        names = list(dict.fromkeys(name for step in self.variables for name in step.name))
        for arm in self.arms:
            _require_known(names, defined[arm], "variables", f"in arm {arm!r}")
        _require_known(self.outcome, names, "outcome")
        covariates = [name for name in names if name not in self.outcome]
        _require_known([self.baseline] if self.baseline else [], covariates, "baseline")
        _require_known(list(self.events), self.outcome, "events", "among the outcomes")
        _require_known(list(self.events.values()), covariates, "events")
        self._check_missingness(names)
        return self

    @model_validator(mode="after")
    def _can_be_analysed(self) -> Self:
        if self.size > MAX_SUBJECTS:
            raise ValueError(f"{self.size:,} subjects are more than the limit, {MAX_SUBJECTS:,}.")
        if self.binary and self.better == "lower":
            raise ValueError("a binary outcome is 1 for a success, so `better` cannot be `lower`.")
        return self

    def _check_missingness(self, names: list[str]) -> None:
        modelled: list[str] = []
        for position, model in enumerate(self.missing, start=1):
            key = f"missing[{position}]"
            _require_known(_factors(model), [*names, OUTCOME, PREVIOUS], key)
            model._check_lengths(len(self.outcome), "visit", rate=model.rate)
            if PREVIOUS in _factors(model) and self.baseline is None:
                raise ValueError(f"{key}: at the first visit, `previous` needs a `baseline`.")
            for arm in self._arms_of(model, key):
                if arm in modelled:
                    raise ValueError(f"{key}: arm {arm!r} already has a model.")
                modelled.append(arm)

    def _arms_of(self, step: Predictor, key: str) -> list[str]:
        for arm in step.arm:
            if arm not in self.arms:
                raise ValueError(f"{key}: there is no arm {arm!r}. {suggestion(arm, self.arms)}")
        return step.arm or list(self.arms)


def _factors(step: Predictor) -> list[str]:
    return [name for term in step.terms for name in factors_of(term)]


def _require_known(wanted: list[str], known: list[str], key: str, where: str = "") -> None:
    for name in wanted:
        if name not in known:
            problem = f"there is no variable {name!r} {where}".strip()
            raise ValueError(f"{key}: {problem}. {suggestion(name, known) if known else ''}")
