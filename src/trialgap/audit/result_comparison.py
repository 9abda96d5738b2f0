"""Compare an archived result table with the replay's, and account for each difference."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from trialgap.audit.attribution import Attribution
from trialgap.audit.plan_parts import Part
from trialgap.audit.reading import Archive
from trialgap.audit.replay_findings import Findings
from trialgap.audit.revisions import WHOLE_ROW
from trialgap.audit.tables import Change, Row, compare_tables, parse_table

_PUBLISHED = ("estimates", "tests", "subgroups", "calibration", "summary")
"""Jobs' tables whose rows `reports/` repeats."""
STORED_RESULTS = {
    "test": ("estimates", "tests", "three_arm", "tipping_points", "tipping_map"),
    "subgroups": ("subgroups",),
    "calibrate": ("calibration",),
    "summarise": ("summary",),
}
"""By rule, the stored tables that are results rather than intermediates."""


@dataclass(frozen=True)
class ResultComparison:
    archive: Archive
    attribution: Attribution
    refused: Collection[Part]
    findings: Findings

    def compare(self, name: str, replayed: Path | None, part: Part | None = None) -> None:
        """`part` is given for a job's own table; the rows of one in `reports/` name theirs."""
        rows = parse_table(self.archive.read(name), name)
        old = [row for row in rows if (part or _part_of(row, name)) not in self.refused]
        if replayed is None:
            if old or not rows:
                self.findings.failures.append(f"{name}: the replay does not make this table")
            return
        table = PurePosixPath(name).stem
        found = compare_tables(
            old,
            parse_table(replayed.read_bytes(), name),
            self.findings.intermediates if part else self.findings.results,
            self.attribution.movable,
        )
        self.findings.failures += [f"{name}: the replay lacks column {c}" for c in found.lost]
        for column in found.gained:
            self.findings.add_change_of_form(f"{name}: the archive lacks column {column}")
        maps = _labels_of_maps(replayed) if table == "tipping_map" else {}
        is_shown = table not in _PUBLISHED if part else name.endswith(".csv")
        # Not every archive has the tipping points in `reports/`, so those of the jobs are shown.
        is_shown &= bool(part) or table != "tipping_points"
        for change in found.changes:
            row = maps.get(change.row.get("map", ""), {}) | _unescaped(change.row, name)
            owner = part or _part_of(change.row, name)
            kind = "simulation" if table == "summary" else table
            if causes := self.attribution.of_cell(owner, kind, row, change.column or WHOLE_ROW):
                corrected = self.findings.attribute(owner, causes)
                corrected.changes += [(table, change)] * is_shown
            else:
                self._unexplained(name, change)

    def _unexplained(self, name: str, change: Change) -> None:
        if change.old is None:
            self.findings.add_change_of_form(f"{name}: the archive lacks row {change.label}")
        elif change.new is None:
            self.findings.failures.append(f"{name}: the replay lacks row {change.label}")
        elif change.column == "reason" and ("simulation" in name or "subgroups" in name):  # wording
            self.findings.add_change_of_form(f"{name}: {change}")
        else:
            self.findings.failures.append(f"{name}: {change}")


def _part_of(row: Row, name: str) -> Part:
    kind = "simulation" if "simulation" in row else "analysis"
    return Part(kind, _unescaped(row, name).get(kind, ""))


def _unescaped(row: Row, name: str) -> Row:
    """CSV puts an apostrophe before a label that a spreadsheet would run."""
    if not name.endswith(".csv"):
        return row
    starts = tuple(f"'{sign}" for sign in "=+-@\t\r")
    return {key: cell[1:] if cell.startswith(starts) else cell for key, cell in row.items()}


def _labels_of_maps(tipping_map: Path) -> dict[str, Row]:
    """A map's rows hold only its number. The tipping points say which test it belongs to."""
    points = tipping_map.with_name("tipping_points.parquet")
    return {row["map"]: row for row in parse_table(points.read_bytes(), points.name)}
