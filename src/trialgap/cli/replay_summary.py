"""What the terminal shows after a replay."""

from collections.abc import Iterator

import typer

from trialgap.audit.printable import printable
from trialgap.audit.replay_findings import Corrected, Findings
from trialgap.audit.tables import Change
from trialgap.cli.listing import show_lines
from trialgap.core.labels import as_number
from trialgap.core.wording import joined

_MOST_SHOWN = 50
_MOST_ROWS = 20
_OF_A_WHOLE_ROW = ("estimate", "se", "p_value", "reject", "value", "tipping_point")


def show_findings(findings: Findings) -> None:
    show_lines("The software differs (archived -> installed):", findings.software)
    if not findings.software:
        typer.echo("The installed source and versions are those that made the archive.")
    show_lines(
        "Defaults have changed since; the replay asked for the earlier ones:",
        [f"{joined(one.methods)}: `{one.as_written}`" for one in findings.old_defaults],
    )
    typer.echo(f"Result tables: {findings.results}.\nIntermediates: {findings.intermediates}.")
    show_lines("For information:", findings.notes, _MOST_SHOWN)

    causes = {name: one for done in findings.corrected.values() for name, one in done.by.items()}
    show_lines(
        "Corrections since the archive was made:",
        [f"{name}: {correction.wrong}" for name, correction in causes.items()],
    )
    for part, corrected in findings.corrected.items():
        heading = f"CORRECTED: {part}, by {joined([*corrected.by])} (archived -> replayed):"
        show_lines(printable(heading), [*_lines(corrected)], _MOST_ROWS)

    if findings.failures:
        heading = "FAILED: the replay differs (archived -> replayed)."
        show_lines(heading, findings.failures, _MOST_SHOWN)
    elif changed := [str(p) for p, c in findings.corrected.items() if c.changes or c.refusal]:
        typer.echo(
            printable(
                f"Listed corrections change the results of {joined(changed)}: analyse these again. "
                "The replay finds no other difference."
            )
        )
    else:
        typer.echo("The replay reproduces the archived results.")


def _lines(corrected: Corrected) -> Iterator[str]:
    """One line for each row: changed decisions first, then contrasts' estimates."""
    if corrected.refusal:
        yield f"It is refused, so none of its numbers was compared. {corrected.refusal}"
    elif not corrected.changes:
        yield "Only intermediates changed."
    rows: dict[tuple[str, int], list[Change]] = {}
    for table, change in corrected.changes:
        rows.setdefault((table, id(change.row)), []).append(change)

    def rank(key: tuple[str, int]) -> tuple[bool, ...]:
        flips = key[0] == "tests" and any(change.column == "reject" for change in rows[key])
        is_contrast = bool(rows[key][0].row.get("versus"))
        return not flips, not is_contrast, key[0] != "estimates", key[0] != "tests"

    for key in sorted(rows, key=rank):
        shown = [c for c in rows[key] if not (c.column or "").endswith("mc_se")] or rows[key]
        yield f"{key[0]} {shown[0].label}: {', '.join(map(_described, shown))}"


def _described(change: Change) -> str:
    if change.old and change.new and change.column:
        old, new = (_rounded(row[change.column]) for row in (change.old, change.new))
        return f"{change.column} {old} -> {new}"
    cells = [
        f"{name} {_rounded(change.row[name])}" for name in _OF_A_WHOLE_ROW if name in change.row
    ]
    return f"only in the {'archive' if change.old else 'replay'}, with {', '.join(cells)}"


def _rounded(cell: str) -> str:
    """To as many digits as the tolerance can tell apart."""
    number = as_number(cell)
    return (cell or "(empty)") if number is None else f"{number:.7g}"
