"""Gather what the report shows from the folders of finished jobs."""

from dataclasses import replace
from pathlib import Path

from trialgap.core.outputs import rows_of
from trialgap.core.tidy_parquet import read_table
from trialgap.pipeline.job import Job, read_job
from trialgap.pipeline.stored_context import context_of
from trialgap.pipeline.stored_output import read_output
from trialgap.reporting.report_contents import ReportContents, TrialContents


def contents_of(report: Job, root: Path = Path()) -> ReportContents:
    jobs = {folder: read_job(root / folder) for folder in report.inputs}
    calibrations = {job.name: job.folder for job in jobs.values() if job.rule == "calibrate"}
    analyses = {}
    for job in jobs.values():
        if job.rule == "test":
            context = context_of(job, root)
            earlier = context.earlier + read_output(root / job.folder)
            if job.name in calibrations:
                earlier += read_output(root / calibrations[job.name])
            analyses[job.name] = replace(context, earlier=earlier)
    trials = [
        TrialContents(
            endpoint["title"],
            jobs[endpoint["folder"]].settings["data"],
            [analyses[name] for name in endpoint["roles"]],
            endpoint["roles"],
        )
        for endpoint in report.settings["endpoints"]
    ]
    return ReportContents(
        title=report.settings["title"],
        seed=report.settings["seed"],
        list_subjects=report.settings["report"]["subject_ids"],
        trials=trials,
        analyses=list(analyses.values()),
        simulations={
            job.name: rows_of(read_table(root / folder / "summary.parquet"))
            for folder, job in jobs.items()
            if job.rule == "summarise"
        },
    )
