"""How the intervals and tests of an analysis were formed, in words."""

from collections.abc import Iterator

from trialgap.analysis.intervals import NO_SPREAD, SCORE_INTERVALS, has_few_events, is_adjusted
from trialgap.analysis.quantities import Step, quantity_of
from trialgap.config.analyses.common_settings import Interval
from trialgap.core.outputs import Row, is_share, rows_of
from trialgap.core.record import ArmEstimates, is_ratio
from trialgap.core.wording import CONTRAST, joined, measure_name, visit_name
from trialgap.estimation.ratios import lacks_events

_DESCRIPTIONS: dict[Interval, str] = {
    "wald": "Intervals and tests for the proportions are Wald's.",
    "newcombe": (
        "Differences in proportions were bounded and tested by Newcombe's hybrid score method, "
        "from Wilson intervals at each arm's effective sample size."
    ),
    "newcombe_plug_in": (
        "Differences in proportions were bounded and tested by Newcombe's hybrid score method, "
        "with the estimated rates treated as if every analysed subject had been observed. This "
        "leaves out any uncertainty due to missing outcomes, so the intervals may be too narrow."
    ),
    "farrington_manning": (
        "Differences in proportions were tested by the Farrington–Manning score test, and bounded "
        "by inverting it. Each arm has a Wilson interval."
    ),
    "miettinen_nurminen": (
        "Differences in proportions were tested by the Miettinen–Nurminen score test, and bounded "
        "by inverting it. Each arm has a Wilson interval."
    ),
}
_SMALL_ARM = 50
_SCORE_NAMES = {
    "farrington_manning": "Farrington–Manning",
    "miettinen_nurminen": "Miettinen–Nurminen",
}


def describe_intervals(context: Step) -> str:
    """For the methods paragraph of a finished analysis; empty where there is nothing to say."""
    rates = [
        record
        for target, record in context.earlier.estimates.items()
        if is_share(target.estimand) and record.profile is None
    ]
    return " ".join([*_of_rates(context, rates), *_of_ratios(context, rates)])


def rate_warnings(context: Step, rows: list[Row]) -> Iterator[str]:
    """From the rows of the estimates."""
    yield from _corrected_ratios(context, rows)
    logistic = getattr(context.settings, "adjust", "") == "logistic"
    by_wald = any(
        is_share(row["estimand"])
        and (row["versus"] == CONTRAST or (logistic and row["measure"] == "difference"))
        for row in rows
    )
    if by_wald and min(row["n"] for row in rows) < _SMALL_ARM:
        yield (
            f"An arm has fewer than {_SMALL_ARM} subjects. A difference of rates after logistic "
            "regression, and a contrast or trend of rates, can then seem too sure: at 25 per arm a "
            "level of 2.5% is about 3.5%. Between two arms, `conditional_odds_ratio` and the test "
            "of `adjust: mantel_haenszel` hold their level."
        )


def _corrected_ratios(context: Step, rows: list[Row]) -> Iterator[str]:
    for target, record in context.earlier.estimates.items():
        quantity, arms = quantity_of(context, target.estimand), len(record.subjects)
        used = {row["measure"] for row in rows if row["estimand"] == target.estimand}
        used = used.intersection(("ratio", "odds_ratio")).difference(quantity.modelled)
        if quantity.unit != "share" or not used:
            continue
        rates = record.estimate if record.imputed_estimates is None else record.imputed_estimates
        if lacks_events(rates[..., :arms], record.subjects, odds="odds_ratio" in used).any():
            yield (
                f"At {visit_name(target.visit)} an arm has no successes or no failures, which "
                "would make a ratio zero or infinite. Half a success and half a failure were then "
                "added to both arms, so the ratio's size is a convention, and between arms of "
                "unequal size it can lie on the wrong side of 1. Prefer the difference, "
                "or `interval: miettinen_nurminen`."
            )


def _of_rates(context: Step, rates: list[ArmEstimates]) -> Iterator[str]:
    interval = context.settings.interval
    if not rates:
        return
    stratified = rates[0].strata is not None
    if stratified and interval in SCORE_INTERVALS:
        yield (
            f"Differences and ratios of proportions have the stratified {_SCORE_NAMES[interval]} "
            "score interval and test, with Mantel–Haenszel weights. Each arm has a Wilson interval."
        )
    elif is_adjusted(context) and interval in (None, "wald"):
        own = "Wilson's" if interval is None else "Wald's"
        yield f"Intervals are Wald's for differences in proportions, and {own} for each arm."
        if any(has_few_events(one, range(len(one.subjects))) for one in rates):
            other = "the stratified Miettinen–Nurminen" if stratified else "Newcombe's"
            yield (
                "Where an arm has fewer than two successes or failures Wald's is too narrow, and "
                f"{other} interval and test take its place."
            )
    else:
        yield _DESCRIPTIONS[interval or "newcombe"]
        if interval == "wald" and any(
            one.covariance.diagonal().min() <= NO_SPREAD**2 for one in rates
        ):
            yield (
                "They do not exist for an estimate with no variance, where Wilson's (for an arm) "
                "and Newcombe's (for a difference) were used instead."
            )


def _of_ratios(context: Step, rates: list[ArmEstimates]) -> Iterator[str]:
    rows = [row for row in rows_of(context.earlier.tables["estimates"]) if is_ratio(row["measure"])]
    if not rows:
        return
    names = joined(
        [f"the {measure_name(one)}" for one in dict.fromkeys(r["measure"] for r in rows)]
    )
    pooled = any(one.imputed_estimates is not None for one in context.earlier.estimates.values())
    yield (
        f"Inference on {names} was on the log scale"
        + ", where the imputations were pooled" * pooled
        + "."
    )
    if context.trial.scale == "log":
        yield "Outcomes were analysed as logs, so each arm's mean is a geometric mean."
    interval = context.settings.interval
    if rates and rates[0].strata is None and interval in SCORE_INTERVALS:
        yield f"Marginal ratios of rates also have the {_SCORE_NAMES[interval]} interval and test."
