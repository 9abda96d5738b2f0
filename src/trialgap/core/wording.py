"""Numbers and names as people read them, in the report and in the terminal."""

import math
from collections.abc import Callable, Sequence

from trialgap.core.labels import as_number

_ASSUMPTIONS = {
    "mar": "missing at random",
    "mcar": "missing completely at random",
    "carried_forward": "values carried forward in the data",
    "washout": "washout to baseline",
    "locf": "last observation carried forward",
    "bocf": "baseline carried forward",
    "placebo_washout": "washout to placebo",
    "mnar": "missing not at random",
    "copy_increments": "copy increments in reference",
}
_ESTIMANDS = {"responder": "responder rate", "rate": "event rate"}
_AT_A_TIME = {
    "survival_": "share without an event at time",
    "restricted_mean_": "restricted mean time to",
}
_TESTS = {"non_inferiority": "non-inferiority", "three_arm": "a three-arm test"}

CONTRAST = "contrast"
"""The `versus` of a row whose `arm` is the name of a contrast or a trend."""


def decimals_for(se: float) -> int:
    """Decimal places that show a standard error to three digits."""
    if not math.isfinite(se) or se <= 0:
        return 3
    return max(0, 2 - math.floor(math.log10(se)))


def number(value: float, decimals: int | None = None) -> str:
    """Rounded to `decimals`, or else to three significant digits, with a true minus sign."""
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    places = (decimals_for(abs(value)) if value else 0) if decimals is None else decimals
    return f"{value:z.{places}f}".replace("-", "−")


def interval(lower: float, upper: float, decimals: int | None = None) -> str:
    return f"{number(lower, decimals)} to {number(upper, decimals)}"


def p_value(value: float) -> str:
    return "<0.0001" if value < 0.0001 else number(value, p_decimals(value))


def p_is(value: float) -> str:
    """For a sentence."""
    shown = p_value(value)
    return f"p\xa0<\xa0{shown[1:]}" if shown.startswith("<") else f"p\xa0=\xa0{shown}"


def p_decimals(value: float) -> int:
    return 4 if value < 0.1 else 3


def percent(share: float, decimals: int = 0) -> str:
    return f"{number(100 * share, decimals)}%"


def assumption_name(assumption: str) -> str:
    return _ASSUMPTIONS.get(assumption, assumption.replace("_", " "))


def estimand_name(estimand: str) -> str:
    if estimand.startswith("quantile_"):
        level = estimand.removeprefix("quantile_")
        return "median" if level == "0.5" else f"{level} quantile"
    for start, name in _AT_A_TIME.items():
        if estimand.startswith(start):
            return f"{name} {estimand.removeprefix(start)}"
    return _ESTIMANDS.get(estimand, estimand.replace("_", " "))


def hypothesis_name(test: str) -> str:
    return _TESTS.get(test, test.replace("_", " "))


def visit_name(label: str) -> str:
    """A bare number reads badly in a sentence."""
    return label if as_number(label) is None else f"visit {label}"


def arm_name(label: str) -> str:
    return label if as_number(label) is None else f"arm {label}"


def measure_name(measure: str) -> str:
    return measure.replace("_", " ")


def contrast_name(
    arm: str, versus: str = "", measure: str = "", name: Callable[[str], str] = arm_name
) -> str:
    """One arm, or a comparison. "2 − 1" would read as arithmetic."""
    labels = [arm] if versus == CONTRAST else [name(label) for label in (arm, versus) if label]
    if measure in ("", "difference"):
        return " − ".join(labels)
    return f"{' / '.join(labels)}, {measure_name(measure)}"


def arms_tested(arm: str, versus: str) -> str:
    if versus in ("", CONTRAST):
        return f"the contrast “{arm}”" if versus else "all arms"
    return f"{arm_name(arm)} against {arm_name(versus)}"


def procedure_name(procedure: str) -> str:
    return {"cmh": "CMH", "log_rank": "log-rank"}.get(procedure, procedure.replace("_", " "))


def is_log_multiple(parameter: str) -> bool:
    """A sensitivity parameter that the tables hold as a log, and people read as the multiple."""
    return parameter.startswith("log ") and parameter.endswith(" multiple")


def parameter_name(parameter: str) -> str:
    return parameter.removeprefix("log ") if is_log_multiple(parameter) else parameter


def level_name(confidence: float) -> str:
    return f"{100 * confidence:g}%"


def joined(items: Sequence[str], word: str = "and") -> str:
    """a, b and c."""
    return f"{', '.join(items[:-1])} {word} {items[-1]}" if len(items) > 1 else "".join(items)


def sentence_case(text: str) -> str:
    """A first word with capitals of its own, such as mRNA, is somebody's name for something."""
    has_capitals = any(map(str.isupper, text.partition(" ")[0]))
    return text if has_capitals else text[:1].upper() + text[1:]
