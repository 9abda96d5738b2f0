"""The key results as lines of plain text."""

import textwrap
from collections.abc import Iterator

from trialgap.core.outputs import grouped
from trialgap.core.record import is_ratio
from trialgap.core.wording import interval, number, p_value, percent, sentence_case
from trialgap.reporting.headline import headline_rows, measure, verdicts
from trialgap.reporting.report_contents import ReportContents, TrialContents
from trialgap.reporting.result_grids import decimals_of, interval_levels
from trialgap.reporting.simulations import simulation_size
from trialgap.reporting.style import contrast_title


def key_results(contents: ReportContents) -> list[str]:
    lines = [line for trial in contents.trials for line in _trial_lines(trial)]
    for name, rows in contents.simulations.items():
        lines += ["", name, f"  {simulation_size(rows)}"]
    return lines


def _trial_lines(trial: TrialContents) -> Iterator[str]:
    yield from ("", trial.name, *_contrast_lines(trial), "")
    for verdict in verdicts(trial.analyses):
        sentence = f"{verdict.claim} {verdict.finding}"
        yield from textwrap.wrap(sentence, 96, initial_indent="  ", subsequent_indent="    ")
    yield from _calibration_lines(trial)
    warnings = {n.text for view in trial.analyses for n in view.earlier.notes if n.warning}
    if warnings:
        yield f"  Warnings to read in the report: {len(warnings)}."


def _contrast_lines(trial: TrialContents) -> Iterator[str]:
    """The forest plots' numbers, grouped and rounded as they are there."""
    compared = [row for row in headline_rows(trial.analyses, "estimates") if row["versus"]]
    for rows in grouped(compared, "estimand", "visit", "measure"):
        estimand, visit = rows[0]["estimand"], rows[0]["visit"]
        decimals, (level, endings) = decimals_of(rows), interval_levels(rows)
        table = [["analysis", "assumption", "contrast", f"estimate ({level})", "two-sided p"]]
        for row, ending in zip(rows, endings, strict=True):
            bounds = interval(row["lower"], row["upper"], decimals)
            table.append(
                [
                    row["analysis"],
                    row["assumption"],
                    contrast_title(row["arm"], row["versus"], trial.trial.arms, row["measure"]),
                    f"{number(row['estimate'], decimals)} ({bounds}){ending}",
                    p_value(row["p_value"]),
                ]
            )
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        yield f"  {sentence_case(measure(trial.trial, estimand, visit))}:"
        for cells in table:
            yield "    " + "  ".join(map(str.ljust, cells, widths)).rstrip()


def _calibration_lines(trial: TrialContents) -> Iterator[str]:
    for row in headline_rows(trial.analyses, "calibration"):
        if row["metric"] == "type_1_error" and row["failed"] < row["replicates"]:
            keys = ["analysis", "assumption", "estimand", *["measure"] * is_ratio(row["measure"])]
            about = ", ".join(row[key] for key in [*keys, "test"])
            yield (
                f"  Type I error ({about} of {row['arm']}): {percent(row['value'], 1)} ± "
                f"{number(100 * row['mc_se'], 1)}, at a nominal {100 * row['alpha']:g}%."
            )
