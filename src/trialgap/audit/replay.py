"""Replay an archive, and compare what it holds with what the installed package computes."""

import html
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from trialgap.audit import manifest
from trialgap.audit.agreement import Tally
from trialgap.audit.archive_contents import outputs_of
from trialgap.audit.changes import changed_source, changed_values
from trialgap.audit.intermediates import count_identical, differing_numbers
from trialgap.audit.privacy import without_figures
from trialgap.audit.reading import Archive
from trialgap.audit.rerun import Rerun, prepare, run
from trialgap.audit.software import source_files, versions
from trialgap.audit.tables import compare_tables, parse_table, result_tables
from trialgap.core.files import sha256_of
from trialgap.core.labels import counted
from trialgap.pipeline.schedule import load_schedule


@dataclass
class Findings:
    software: list[str]
    """How the installed software differs from that which made the archive."""
    results: Tally = field(default_factory=Tally)
    intermediates: Tally = field(default_factory=Tally)
    failures: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add_change_of_form(self, text: str) -> None:
        """Other software may arrange things otherwise; the same software may not."""
        (self.notes if self.software else self.failures).append(text)


def replay(archive: Archive, local_data: Mapping[str, Path], cores: int) -> Findings:
    """The archive's files must already have been checked against its manifest."""
    with TemporaryDirectory(prefix="trialgap-replay-") as scratch:
        rerun = prepare(archive, Path(scratch).resolve(), local_data)
        run(rerun, cores)
        return compare(archive, rerun)


def compare(archive: Archive, rerun: Rerun) -> Findings:
    installed = {name: sha256_of(path) for name, path in source_files().items()}
    findings = Findings(
        software=[
            *changed_values(archive.read_object(manifest.VERSIONS), versions()),
            *changed_source(archive.manifest.files, installed),
        ]
    )
    for change in changed_values(archive.read_object(manifest.SETTINGS), rerun.settings):
        findings.add_change_of_form(f"{manifest.SETTINGS} and the plan as read now: {change}")
    outputs = outputs_of(load_schedule(rerun.plan, rerun.size))
    _compare_results(archive, outputs, findings)
    _compare_intermediates(archive, outputs, rerun.plan.parent / "archived.parquet", findings)
    _compare_documents(archive, outputs, rerun, findings)
    return findings


def _compare_results(archive: Archive, outputs: Mapping[str, Path], findings: Findings) -> None:
    for name in result_tables({*archive.manifest.files, *outputs}):
        if name not in outputs:
            findings.failures.append(f"{name}: the replay does not make this table")
        elif name in archive.manifest.files:
            changes = compare_tables(
                parse_table(archive.read(name), name),
                parse_table(outputs[name].read_bytes(), name),
                findings.results,
            )
            findings.failures += [f"{name}: {line}" for line in changes.values]
            findings.failures += [f"{name}: the replay lacks {what}" for what in changes.only_first]
            for what in changes.only_second:
                findings.add_change_of_form(f"{name}: the archive lacks {what}")
        elif name in archive.manifest.withheld:
            _compare_withheld(archive, name, outputs[name], findings)
        else:
            findings.add_change_of_form(f"{name}: the archive lacks this table")
    if not findings.failures and not findings.results.identical + findings.results.close:
        findings.failures.append("the archive holds no result to compare")


def _compare_intermediates(
    archive: Archive, outputs: Mapping[str, Path], unpacked: Path, findings: Findings
) -> None:
    archived = archive.manifest.withheld | archive.manifest.files
    for name in sorted({*archived, *outputs}):
        if not (name.startswith("results/") and name.endswith(".parquet")):
            continue
        if name not in outputs or name not in archived:
            where = "replay" if name in outputs else "archive"
            findings.add_change_of_form(f"{name}: only in the {where}")
        elif archived[name] == sha256_of(outputs[name]):
            count_identical(outputs[name], findings.intermediates)
        elif name not in archive.manifest.files:
            _compare_withheld(archive, name, outputs[name], findings)
        else:
            archive.unpack(name, unpacked, manifest.MAX_TOTAL_BYTES)
            count = differing_numbers(unpacked, outputs[name], findings.intermediates)
            if count is None:
                findings.add_change_of_form(f"{name}: other columns, rows or labels; not compared")
            elif count:
                findings.failures.append(f"{name}: {counted(count, 'number')} beyond the tolerance")


def _compare_withheld(archive: Archive, name: str, replayed: Path, findings: Findings) -> None:
    """A hash cannot tell another processor's rounding from a real difference."""
    if archive.manifest.withheld[name] != sha256_of(replayed):
        findings.notes.append(f"{name}: not bit-identical, and only its hash is archived")


def _compare_documents(
    archive: Archive, outputs: Mapping[str, Path], rerun: Rerun, findings: Findings
) -> None:
    """The same software must turn the same numbers into the same page and RTF tables."""
    tallies = (findings.results, findings.intermediates)
    if findings.software or findings.notes or any(t.close or t.different for t in tallies):
        findings.notes.append("the report's text was not compared")
        return
    for name in sorted(archive.manifest.files.keys() & outputs.keys()):
        if name.endswith((".html", ".rtf")):
            old, new = _text(archive.read(name)), _text(outputs[name].read_bytes())
            if old != rerun.as_archived(new):
                findings.failures.append(f"{name}: its text is not what the results give")


def _text(document: bytes) -> str:
    """Without figures, whose layout depends on fonts, or classes, which depend on paths' length."""
    plain = without_figures(document).replace(b' class="long"', b"")
    return html.unescape(plain.decode(errors="replace"))
