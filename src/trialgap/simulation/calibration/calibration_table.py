"""The table `calibration`, and its warnings."""

import math
from collections import Counter
from collections.abc import Iterator

from trialgap.core.outputs import Note, Output, Row, rows_of, table_from_rows
from trialgap.core.wording import assumption_name
from trialgap.simulation.calibration.verdicts import LEVEL_METRICS, level_verdict, shortfall
from trialgap.simulation.findings import Findings, Series
from trialgap.simulation.metric_rows import summarise

_LABELS = ("assumption", "estimand", "arm", "versus")
_EXTRAS = ("visit", "test", "procedure", "margin", "retention", "alpha", "hypothesis", "truth")
_RATES = {"fitted": "power", **LEVEL_METRICS}
_ENDINGS = {"fitted": "", "boundary": "_under_null", "other_margin": "_at_other_margin"}
_OF_ESTIMATES = ("bias", "variance_ratio", "coverage")


def summarise_calibration(planned: Output, findings: Findings, replicates: int) -> Output:
    """From `plan_hypotheses`'s output and the findings of all its replicates."""
    hypotheses = rows_of(planned.tables["hypotheses"])
    rows = [row for one in hypotheses for row in _rows(one, findings, replicates)]
    notes = [*_failure_notes(hypotheses, findings, replicates)]
    confidence = hypotheses[0]["confidence"]
    for row in rows:
        if row["metric"] in LEVEL_METRICS.values() and (verdict := level_verdict(row)).warning:
            notes.append(verdict)
        elif row["metric"] == "coverage":
            notes += shortfall(row, confidence)
    law = planned.tables["calibration_law"]
    return Output(
        tables={"calibration": table_from_rows(rows), "calibration_law": law}, notes=notes
    )


def _rows(hypothesis: Row, findings: Findings, replicates: int) -> Iterator[Row]:
    """A test has its rate of rejection. Its contrast's metrics under the null go with it."""
    series = Series(*(hypothesis[name] for name in Series._fields))
    series = series._replace(assumption=hypothesis["premise"])
    kind, asked = hypothesis["hypothesis"], replicates if series.scenario else 0

    def row(metric: str, value: float, error: float, failed: int) -> Row:
        return (
            {name: hypothesis[name] for name in _LABELS}
            | {"metric": metric, "value": value, "mc_se": error}
            | {name: hypothesis[name] for name in _EXTRAS}
            | {"replicates": asked, "failed": failed, "measure": series.measure}
        )

    def measured(one: Series, names: dict[str, str]) -> Iterator[Row]:
        alone = Findings({one: findings.values[one]} if one in findings.values else {})
        summary = summarise(alone, [one[:2]], replicates, lambda _: hypothesis["truth"])
        found = {metric["metric"]: metric for metric in summary}
        for name, shown in names.items():
            metric = found.get(name, {"value": math.nan, "mc_se": math.nan, "failed": asked})
            error = metric["mc_se"]
            error = math.hypot(error, hypothesis["truth_mc_se"]) if name == "bias" else error
            yield row(shown, metric["value"], error, metric["failed"])

    if series.test:
        yield from measured(series, {"rejection_rate": _RATES[kind]})
    if not series.test or kind != "fitted":
        contrast = series._replace(test="", procedure="", detail="")
        rows = list(measured(contrast, {name: name + _ENDINGS[kind] for name in _OF_ESTIMATES}))
        failed = rows[0]["failed"]
        error = math.sqrt(failed * (1 - failed / replicates))
        yield from (*rows, row(f"failed_replicates{_ENDINGS[kind]}", float(failed), error, failed))


def _failure_notes(hypotheses: list[Row], findings: Findings, replicates: int) -> Iterator[Note]:
    assumptions = {row["scenario"]: row["assumption"] for row in hypotheses if row["scenario"]}
    for assumption, scenarios in Counter(assumptions.values()).items():
        reasons = Counter(
            failure.message
            for failure in findings.failures
            if assumptions[failure.scenario] == assumption
        )
        if reasons:
            text = (
                f"Calibration ({assumption_name(assumption)}): the analysis failed on "
                f"{reasons.total()} of {scenarios * replicates} simulated trials, and the figures "
                "describe only the others. The commonest reason was this: "
                f"{max(sorted(reasons), key=reasons.__getitem__)}"
            )
            yield Note(text, warning=True)
