"""Gather what the report shows from the folders of finished jobs."""

from collections import defaultdict
from pathlib import Path

from trialgap.config.multiplicity_settings import Family
from trialgap.core.outputs import rows_of
from trialgap.core.tidy_parquet import read_table
from trialgap.pipeline.job import Job, read_job
from trialgap.pipeline.stored_context import finished_analyses
from trialgap.pipeline.stored_output import read_output
from trialgap.pipeline.stored_pictures import read_pictures
from trialgap.reporting.blocks import Picture
from trialgap.reporting.report_contents import FamilyContents, ReportContents, TrialContents


def contents_of(report: Job, root: Path = Path()) -> ReportContents:
    """Of the jobs in `report.inputs`, which for an incomplete report are not all."""
    jobs = {folder: read_job(root / folder) for folder in report.inputs}
    analyses = finished_analyses(report, root)
    families = [job for job in jobs.values() if job.rule == "multiplicity"]
    tested = {name for job in families for name in job.settings["sensitivity"]}
    drawn: dict[str, dict[str, list[Picture]]] = defaultdict(dict)
    for job in jobs.values():
        if job.rule == "draw":
            # Two trials may each have an endpoint of one name.
            owner = next(iter(job.inputs)) if job.settings["of"] == "endpoint" else job.name
            drawn[job.settings["of"]][owner] = read_pictures(root / job.folder)
    trials = [
        TrialContents(
            endpoint["title"],
            jobs[endpoint["folder"]].settings["data"],
            [analyses[name] for name in endpoint["roles"] if name in analyses],
            endpoint["roles"],
            jobs[endpoint["folder"]].settings["trial"].get("population") or "",
            is_in_family=not tested.isdisjoint(endpoint["roles"]),
            pictures=drawn["endpoint"].get(endpoint["folder"], ()),
        )
        for endpoint in report.settings["endpoints"]
        if endpoint["folder"] in jobs and analyses.keys() & endpoint["roles"]
    ]
    return ReportContents(
        title=report.settings["title"],
        seed=report.settings["seed"],
        list_subjects=report.settings["report"]["subject_ids"],
        table_numbers=report.settings["report"].get("table_numbers", {}),
        trials=trials,
        analyses=list(analyses.values()),
        simulations={
            job.name: rows_of(read_table(root / folder / "summary.parquet"))
            for folder, job in jobs.items()
            if job.rule == "summarise"
        },
        analysis_pictures=drawn["analysis"],
        simulation_pictures=drawn["simulation"],
        families=[
            FamilyContents(
                job.name,
                Family.model_validate(job.settings["family"]),
                read_output(root / job.folder),
            )
            for job in families
        ],
    )
