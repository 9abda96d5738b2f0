"""How an analysis behaved on simulated trials like the user's own."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from trialgap.core.outputs import rows_of
from trialgap.core.record import is_ratio
from trialgap.core.wording import (
    assumption_name,
    contrast_name,
    decimals_for,
    estimand_name,
    hypothesis_name,
    level_name,
    number,
    percent,
    procedure_name,
)
from trialgap.reporting.blocks import AnalysisView, Block, Grid, Heading, Paragraph
from trialgap.reporting.names import margin_name, shown_factor, with_unit
from trialgap.simulation.calibration.verdicts import LEVEL_METRICS, level_verdict

ORDER = 90

Row = Mapping[str, Any]

_HEADER = ("Assumption", "Estimand", "Visit", "Comparison")
_KEYS = ("assumption", "estimand", "visit", "arm", "versus", "measure", "test", "procedure")


def build(view: AnalysisView) -> list[Block]:
    rows = rows_of(view.earlier.tables.get("calibration", {}))
    if not rows:
        return []
    verdicts = [level_verdict(row) for row in rows if row["metric"] in LEVEL_METRICS.values()]
    groups = _groups(rows)
    contrasts = [_by_metric(group) for group in groups if not group[0]["test"]]
    shape = " Simulated outcomes are normal given the covariates." * (
        view.trial.kind == "continuous"
    )
    method = (
        f"The analysis was repeated on {rows[0]['replicates']} simulated trials under the fitted "
        "effects, and as many on the edge of each null hypothesis. They had this trial's arm "
        "sizes, covariates drawn from all its subjects, and its fitted outcome model. "
        f"{' '.join(view.earlier.tables['calibration_law']['text'])}{shape} This checks the "
        "method where its assumption is true; it cannot check the assumption."
    )
    return [
        Heading("Can I trust this p-value on a trial like mine?"),
        *(Paragraph(verdict.text, verdict.warning) for verdict in verdicts),
        _tests_grid(view, [_by_metric(group) for group in groups if group[0]["test"]]),
        *([_estimates_grid(view, contrasts)] if contrasts else []),
        Paragraph(method),
    ]


def _groups(rows: Sequence[Row]) -> list[list[Row]]:
    """Keyed by text, because an absent margin is NaN, which does not equal itself."""
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        key = tuple(str(row[name]) for name in (*_KEYS, "margin", "retention", "alpha"))
        groups.setdefault(key, []).append(row)
    return list(groups.values())


def _by_metric(group: Sequence[Row]) -> dict[str, Row]:
    return {row["metric"]: row for row in group}


def _tests_grid(view: AnalysisView, tests: Sequence[Mapping[str, Row]]) -> Grid:
    return Grid(
        "How often each test rejected, ± its Monte Carlo standard error. Power is at the fitted "
        "effect. Failures count the trials under the null hypothesis that could not be analysed.",
        [*_HEADER, "Test", "Level", "Type I error", "Power", "Failures"],
        [
            [
                *_labels(test["power"]),
                _test_name(view, test["power"]),
                f"{100 * test['power']['alpha']:g}%",
                _share(test["type_1_error"]),
                _share(test["power"]),
                str(test["type_1_error"]["failed"]),
            ]
            for test in tests
        ],
        text_columns=len(_HEADER) + 1,
    )


def _estimates_grid(view: AnalysisView, contrasts: Sequence[Mapping[str, Row]]) -> Grid:
    biases = [_in_points(view, contrast["bias"]) for contrast in contrasts]
    logs = any(is_ratio(contrast["bias"]["measure"]) for contrast in contrasts)
    return Grid(
        "The estimates under the fitted effects, ± Monte Carlo standard errors. A variance ratio "
        "above 1 means that standard errors are too large. Coverage should be "
        f"{level_name(view.settings.confidence)}."
        + " A ratio's true effect and bias are of its log."
        * logs,
        [*_HEADER, "True effect", "Bias", "Variance ratio", "Coverage", "Failures"],
        [
            [
                *_labels(bias),
                with_unit(number(bias["truth"], _decimals(bias)), bias["unit"]),
                _amount(bias),
                _amount(contrast["variance_ratio"]),
                _share(contrast["coverage"]),
                str(bias["failed"]),
            ]
            for contrast, bias in zip(contrasts, biases, strict=True)
        ],
        text_columns=len(_HEADER),
    )


def _in_points(view: AnalysisView, bias: Row) -> Row:
    """A difference of shares is in percentage points, as on the rest of the page."""
    factor = 1 if is_ratio(bias["measure"]) else shown_factor(view, bias["estimand"])
    scaled = {key: factor * bias[key] for key in ("truth", "value", "mc_se")}
    return {**bias, **scaled, "unit": "percentage points" * (factor != 1)}


def _labels(row: Row) -> list[str]:
    names = assumption_name(row["assumption"]), estimand_name(row["estimand"])
    return [*names, row["visit"], contrast_name(row["arm"], row["versus"], row["measure"])]


def _test_name(view: AnalysisView, row: Row) -> str:
    details = [f"margin {margin_name(view, dict(row))}"] if row["margin"] >= 0 else []
    details += [f"retention {100 * row['retention']:g}%"] if row["retention"] >= 0 else []
    names = [hypothesis_name(row["test"]), procedure_name(row["procedure"]), *details]
    return ", ".join(filter(None, names))


def _decimals(row: Row) -> int:
    return max(decimals_for(row["mc_se"]) - 1, 0)


def _amount(row: Row) -> str:
    # Estimates that differ only by rounding error have no variance to divide by.
    if math.isnan(row["value"]) or (row["metric"] == "variance_ratio" and row["value"] > 1e12):
        return "–"
    return f"{number(row['value'], _decimals(row))} ± {number(row['mc_se'], _decimals(row))}"


def _share(row: Row) -> str:
    if math.isnan(row["value"]):
        return "–"
    return f"{percent(row['value'], 1)} ± {number(100 * row['mc_se'], 1)}"
