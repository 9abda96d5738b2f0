"""Replay an archive, and compare what it holds with what the installed package computes."""

import html
import re
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from trialgap.audit import corrections, manifest
from trialgap.audit.archive_contents import outputs_of
from trialgap.audit.attribution import Attribution
from trialgap.audit.changes import ABSENT, changed_source, changed_values
from trialgap.audit.plan_parts import reduced_to
from trialgap.audit.privacy import without_figures
from trialgap.audit.reading import Archive
from trialgap.audit.replay_findings import Findings
from trialgap.audit.rerun import Rerun, prepare, run
from trialgap.audit.result_comparison import ResultComparison
from trialgap.audit.revisions import Correction
from trialgap.audit.software import source_files, versions
from trialgap.audit.stored_comparison import StoredComparison
from trialgap.audit.tables import result_tables
from trialgap.core.errors import listing
from trialgap.core.files import sha256_of
from trialgap.core.labels import counted
from trialgap.pipeline.schedule import load_schedule


def replay(archive: Archive, local_data: Mapping[str, Path], cores: int) -> Findings:
    """The archive's files must already have been checked against its manifest."""
    with TemporaryDirectory(prefix="trialgap-replay-") as scratch:
        return compare(archive, run(prepare(archive, Path(scratch).resolve(), local_data), cores))


def compare(archive: Archive, rerun: Rerun) -> Findings:
    installed = {name: sha256_of(path) for name, path in source_files().items()}
    software = [
        *changed_values(archive.read_object(manifest.VERSIONS), versions()),
        *changed_source(archive.manifest.files, installed),
    ]
    findings = Findings(software, rerun.old_defaults)
    schedule = load_schedule(rerun.plan, rerun.size) if rerun.parts else None
    outputs = outputs_of(schedule) if schedule else {}
    attribution = Attribution(_later_corrections(archive, findings), schedule)

    for part, message in rerun.refused.items():
        if causes := attribution.of_refusal(message, rerun.refused_files.get(part)):
            findings.attribute(part, causes).refusal = message
        else:
            findings.failures.append(f"{part} is refused: {message}")
    _compare_settings(archive, rerun, findings)
    _compare_results(ResultComparison(archive, attribution, rerun.refused, findings), outputs)
    if schedule:
        stored = StoredComparison(archive, attribution, rerun.refused, findings, schedule, outputs)
        stored.compare_jobs()
    _compare_documents(archive, outputs, rerun, findings)
    return findings


def _later_corrections(archive: Archive, findings: Findings) -> list[Correction]:
    """Those that the archive's software lacked. No other may excuse a difference."""
    had = archive.manifest
    known = [c.name for c in corrections.CORRECTIONS] + [
        d.name for d in corrections.CHANGED_DEFAULTS
    ]
    if unknown := {*had.corrections, *had.changed_defaults} - {*known}:
        findings.notes.append(
            f"the archive's software had changes that this one lacks ({listing(sorted(unknown))}); "
            "upgrade trialgap"
        )
    if not findings.software:
        return []
    return [one for one in corrections.CORRECTIONS if one.name not in had.corrections]


def _compare_settings(archive: Archive, rerun: Rerun, findings: Findings) -> None:
    archived = archive.read_object(manifest.SETTINGS)
    if rerun.refused:
        archived = reduced_to(archived, rerun.parts)
    changes = [*changed_values(archived, rerun.settings)] if rerun.parts else []
    new_keys = [change for change in changes if findings.software and f": {ABSENT} -> " in change]
    if new_keys:
        findings.notes.append(f"{manifest.SETTINGS} lacks {counted(len(new_keys), 'newer key')}")
    for change in (change for change in changes if change not in new_keys):
        findings.add_change_of_form(f"{manifest.SETTINGS} and the plan as read now: {change}")


def _compare_results(comparison: ResultComparison, outputs: Mapping[str, Path]) -> None:
    listed, findings = comparison.archive.manifest, comparison.findings
    for name in result_tables({*listed.files, *outputs}):
        if name in listed.files:
            comparison.compare(name, outputs.get(name))
        elif name not in listed.withheld:
            findings.add_change_of_form(f"{name}: the archive lacks this table")
        elif listed.withheld[name] != sha256_of(outputs[name]):
            findings.add_withheld(name)
    agreeing = findings.results.identical + findings.results.close
    if not (agreeing or findings.failures or findings.corrected):
        findings.failures.append("the archive holds no result to compare")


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
    for name, digest in sorted(archive.manifest.withheld.items()):
        if name.endswith(".rtf") and name in outputs and digest != sha256_of(outputs[name]):
            findings.add_withheld(name)


def _text(document: bytes) -> str:
    """Without figures, whose layout depends on fonts, or classes, which depend on paths' length."""
    plain = re.sub(rb' class="(long|short)"', b"", without_figures(document))
    return html.unescape(plain.decode(errors="replace"))
