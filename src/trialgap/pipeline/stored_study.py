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
    trials = {
        folder: TrialContents(job.name, job.settings["data"], [])
        for folder, job in jobs.items()
        if job.rule == "ingest"
    }
    calibrations = {job.name: job.folder for job in jobs.values() if job.rule == "calibrate"}
    analyses = {}
    for job in jobs.values():
        if job.rule == "test":
            context = context_of(job, root)
            earlier = context.earlier + read_output(root / job.folder)
            if job.name in calibrations:
                earlier += read_output(root / calibrations[job.name])
            analyses[job.name] = replace(context, earlier=earlier)
            trials[next(iter(job.inputs))].analyses.append(analyses[job.name])
    return ReportContents(
        title=report.settings["title"],
        seed=report.settings["seed"],
        list_subjects=report.settings["report"]["subject_ids"],
        trials=list(trials.values()),
        analyses=list(analyses.values()),
        simulations={
            job.name: rows_of(read_table(root / folder / "summary.parquet"))
            for folder, job in jobs.items()
            if job.rule == "summarise"
        },
    )
