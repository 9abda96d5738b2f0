"""What an archive without data may hold. Whatever is not named here is left out."""

import base64
import re
from collections.abc import Collection, Mapping
from pathlib import Path

from trialgap.audit.manifest import PAGE, ArchiveError
from trialgap.config.plan import Plan
from trialgap.core.labels import tidy
from trialgap.pipeline.layout import log_of
from trialgap.pipeline.schedule import Schedule

_TABLES = "estimates|tests|calibration|simulation|three_arm|tipping_points|tipping_map"
_TABLES += "|multiplicity|claim_tipping_points"
_FIGURES = re.compile(r"reports/figures/\d+_(forest|tipping|testing_graph)[a-z0-9_]*\.svg")
"""These draw the result tables and nothing else. Others can show one subject's values."""
_AGGREGATES = re.compile(
    rf"reports/({_TABLES})\.(csv|parquet|rtf)"
    rf"|results/analyses/[^/]+/test/({_TABLES})\.parquet"
    rf"|results/multiplicity/[^/]+/({_TABLES})\.parquet"
    # Tables of results, like the descriptives, give the least and greatest values of subjects.
    r"|reports/tables/[^_/]+_(sensitivity|missingness|multiplicity)(_[a-z0-9_]+)?\.rtf"
    r"|results/report/(summary|published)\.json"
    r"|results/.+/job\.json"
)
_IMAGE = re.compile(
    rb'(?:<img class="narrow"[^>]*>)?<img src="data:image/svg\+xml;base64,([^"]*)"[^>]*>'
)
"""With its copy for a phone, if it has one."""
_SMALL_GROUPS = re.compile(
    rb'<table class="forest[^>]* data-name="(?!forest).*?</table>', re.DOTALL
)
"""A figure that is drawn in the page itself, other than the forest plots of whole arms."""
_IN_PLACE_OF_IMAGE = b"<p><em>This figure is left out of an archive without data.</em></p>"


def require_no_subject_ids(plan: Plan) -> None:
    """The plan is archived as written, so it must not pick subjects by their IDs."""
    for endpoint in plan.endpoints():
        trial = plan.settings_of(endpoint)
        sources = [source for source in (trial, trial.subject_table, trial.events) if source]
        ids = {tidy(source.subject).casefold() for source in sources if source.subject}
        for column in (column for source in sources for column in source.where):
            if tidy(column).casefold() in ids:
                raise ArchiveError(
                    f"{plan.key_of(endpoint)}: `where` lists subject IDs under {column!r}, and the "
                    "plan goes into the archive. Select the subjects by a flag column, or archive "
                    "the data."
                )


def aggregate_outputs(schedule: Schedule, outputs: Mapping[str, Path]) -> dict[str, Path | bytes]:
    """Those outputs that say nothing of single subjects, and the page without such figures."""
    figures = {name: path for name, path in outputs.items() if _FIGURES.fullmatch(name)}
    kept: dict[str, Path | bytes] = {
        name: path for name, path in outputs.items() if _AGGREGATES.fullmatch(name)
    }
    for job in schedule.jobs.values():
        # A library's warning could quote a cell of the data.
        name, usual = log_of(job.folder).as_posix(), {job.title, job.spec, "finished"}
        if name in outputs and {*outputs[name].read_text("utf-8", "replace").splitlines()} <= usual:
            kept[name] = outputs[name]
    if not schedule.plan.report.subject_ids:
        images = [path.read_bytes() for path in figures.values()]
        kept[PAGE] = without_figures(outputs[PAGE].read_bytes(), but=images)
    return {**kept, **figures}


def without_figures(page: bytes, but: Collection[bytes] = ()) -> bytes:
    kept, page = set(map(base64.b64encode, but)), _SMALL_GROUPS.sub(_IN_PLACE_OF_IMAGE, page)
    return _IMAGE.sub(lambda image: image[0] if image[1] in kept else _IN_PLACE_OF_IMAGE, page)
