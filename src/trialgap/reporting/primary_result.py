"""A primary analysis's result in words and units: one verdict for each comparison."""

import math
from collections.abc import Iterator

from trialgap.analysis.quantities import quantity_of
from trialgap.analysis.robustness import planned_rows
from trialgap.config.hypothesis_settings import TrendTest
from trialgap.core.labels import counted
from trialgap.core.outputs import Row, grouped, is_share, rows_of
from trialgap.core.record import is_ratio
from trialgap.core.wording import (
    CONTRAST,
    joined,
    level_name,
    p_is,
    percent,
    procedure_name,
    sentence_case,
)
from trialgap.reporting import names
from trialgap.reporting.blocks import AnalysisView, Tone, Verdict
from trialgap.reporting.number_formats import Formats

_KEYS = ("estimand", "arm", "versus")


def primary_verdicts(endpoint: str, view: AnalysisView, formats: Formats) -> Iterator[Verdict]:
    """Those of the comparisons that were tested come first."""
    tests = planned_rows(view, "tests")
    estimates = names.in_order(view.trial, planned_rows(view, "estimates"))
    for own in grouped([row for row in tests if not row["versus"]], "estimand"):
        about = names.summary_name(view, own[0])
        text = f"{endpoint}: the F test of the {about} in all arms has {p_is(own[0]['p_value'])}."
        yield Verdict(_decisions(view, own), text, _tone(own))
    is_several = len(grouped(estimates, "estimand")) > 1
    comparisons = [
        (rows, [test for test in tests if all(test[key] == rows[0][key] for key in _KEYS)])
        for rows in grouped([row for row in estimates if row["versus"]], *_KEYS)
    ]
    for rows, own in sorted(comparisons, key=lambda pair: not pair[1]):
        deciding = [row for row in rows if own and row["measure"] == own[0]["measure"]]
        rows[:] = [*deciding, *(row for row in rows if row not in deciding)]
        harm = _harm(view, rows[0])
        sentences = [
            f"{endpoint}: {_in_each_arm(view, rows[0], estimates, formats)}",
            *(_compared(view, row, formats) for row in rows),
            _direction(view, rows[0]),
            _carried(view),
            *(text for test in own for text in _about_test(view, test, rows[0], formats)),
        ]
        about = f"{sentence_case(names.summary_name(view, rows[0]))}." * is_several
        untested = f"{sentence_case(names.comparison_name(view, rows[0]))}: no test was planned."
        headline = " ".join(filter(None, [about, harm, _decisions(view, own) or untested]))
        yield Verdict(headline, " ".join(filter(None, sentences)), "harm" if harm else _tone(own))


def amount(view: AnalysisView, row: Row, formats: Formats) -> str:
    """A row's estimate, with its unit."""
    value = formats.of_row(view, row).value(row["estimate"])
    return names.with_unit(value, names.unit_name(view, row))


def _carried(view: AnalysisView) -> str:
    carried = view.trial.carried_forward
    count = 0 if carried is None else carried[:, list(view.main_occasion().visits)].sum()
    return f"This is with {counted(count, 'outcome')} carried forward." if count else ""


def _tone(tests: list[Row]) -> Tone:
    shown = [bool(row["reject"]) for row in tests]
    return "fails" if not any(shown) else "holds" if all(shown) else "mixed"


def _decisions(view: AnalysisView, tests: list[Row]) -> str:
    def result(row: Row) -> str:
        if math.isnan(row["statistic"]):
            return "could not be tested"
        return "is shown" if row["reject"] else "is not shown"

    return " ".join(
        f"{sentence_case(names.claim_name(view, row, arms=not place))} {result(row)}."
        for place, row in enumerate(tests)
    )


def _in_each_arm(view: AnalysisView, compared: Row, estimates: list[Row], formats: Formats) -> str:
    trial, summary = view.trial, names.summary_name(view, compared)
    arms = {
        row["arm"]: f"{amount(view, row, formats)} {names.in_arm(trial, row['arm'])}"
        if math.isfinite(row["estimate"])
        else f"not reached {names.in_arm(trial, row['arm'])}"
        for row in estimates
        if row["estimand"] == compared["estimand"] and not row["versus"]
    }
    if compared["estimand"] == "hazard":  # a Cox model has no estimate for one arm
        return f"the {summary} is compared for {names.comparison_name(view, compared)}."
    return f"the estimated {summary} is {joined([arms[arm] for arm in _arms_in(view, compared)])}."


def _arms_in(view: AnalysisView, row: Row) -> list[str]:
    """Those that a comparison rests on."""
    if row["versus"] != CONTRAST:
        return [row["arm"], row["versus"]]
    trial, name, settings = view.trial, row["arm"], view.settings
    doses = {test.name: test.doses for test in settings.tests if isinstance(test, TrendTest)}
    labels = doses.get(name) or [arm for arm, weight in settings.contrasts[name].items() if weight]
    used = {trial.arm_index(label, name) for label in labels}
    return [trial.arms[arm] for arm in trial.arm_order if arm in used]


def _compared(view: AnalysisView, row: Row, formats: Formats) -> str:
    name = names.measure_label(view, row) if is_ratio(row["measure"]) else "difference"
    if names.is_trend(view, row):
        name += " per unit of dose"
    elif row["versus"] == CONTRAST:
        name += f" for “{row['arm']}”"
    if math.isnan(row["estimate"]):
        return f"The {name} cannot be estimated."
    interval = f"{level_name(row['confidence'])} CI {formats.of_row(view, row).limits(row)}"
    p = "" if math.isnan(row["p_value"]) else f"; {p_is(row['p_value'])}"
    # It need not follow from the arms' own rates, which are given just before it.
    if getattr(view.settings, "adjust", "") == "mantel_haenszel" and is_share(row["estimand"]):
        name += " within strata"
    return f"The {name} is {amount(view, row, formats)} ({interval}{p})."


def _side(view: AnalysisView, row: Row) -> int:
    """1 if the whole interval lies on the good side of no difference, and -1 if on the bad."""
    null = float(is_ratio(row["measure"]))
    side = int(row["lower"] > null) - int(row["upper"] < null)
    return side * int(quantity_of(view, row["estimand"]).direction)


def _harm(view: AnalysisView, row: Row) -> str:
    if _side(view, row) >= 0:
        return ""
    if names.is_trend(view, row):
        return "Outcomes worsen with the dose."
    if row["versus"] == CONTRAST:
        return f"The contrast “{row['arm']}” is in the harmful direction."
    arm, versus = (view.trial.arm_called(row[key]) for key in ("arm", "versus"))
    return f"{sentence_case(arm)} did worse than {versus}."


def _direction(view: AnalysisView, row: Row) -> str:
    if math.isnan(row["lower"]) or math.isnan(row["upper"]):
        return ""
    better = "Higher" if quantity_of(view, row["estimand"]).direction > 0 else "Lower"
    if not (side := _side(view, row)):
        return f"{better} is better; the interval does not rule out that the arms are alike."
    if row["versus"] == CONTRAST:
        return f"{better} is better."
    favoured = view.trial.arm_called(row["arm" if side > 0 else "versus"])
    return f"{better} is better, so this favours {favoured}."


def _about_test(view: AnalysisView, test: Row, estimate: Row, formats: Formats) -> Iterator[str]:
    """What decided it, where the interval above did not."""
    if test["procedure"] in ("cmh", "log_rank"):
        p_value = 2 * min(test["p_value"], 1 - test["p_value"])
        yield f"The {procedure_name(test['procedure'])} test decides superiority: {p_is(p_value)}."
        return
    level = 1 - 2 * test["alpha"]
    if not math.isclose(level, estimate["confidence"]) and not math.isnan(test["lower"]):
        limits = formats.of_row(view, estimate | {"measure": test["measure"]}).limits(test)
        claim = names.claim_name(view, test, arms=False)
        yield f"The test of {claim} goes with the {level_name(level)} CI, {limits}."
    if test["test"] == "retention":
        yield from _retained(view, test)


def _retained(view: AnalysisView, test: Row) -> Iterator[str]:
    asked = {"experimental": test["arm"], "reference": test["versus"]}
    asked |= {key: test[key] for key in ("assumption", "estimand", "visit", "alpha", "procedure")}
    rows = rows_of(view.earlier.tables["three_arm"])
    row = next(row for row in rows if all(row[key] == asked[key] for key in asked))
    arm, reference, placebo = (
        view.trial.arm_called(row[role]) for role in ("experimental", "reference", "placebo")
    )
    if not row["assay_sensitivity"]:
        yield f"The claim first needs {reference} to beat {placebo}, and that is not shown."
    elif math.isfinite(row["ratio_lower"]):
        limits = f"{percent(row['ratio_lower'])} to {percent(row['ratio_upper'])}"
        yield (
            f"{sentence_case(arm)} keeps {percent(row['ratio'])} of the effect of {reference} over "
            f"{placebo} ({level_name(1 - 2 * row['alpha'])} CI {limits})."
        )
