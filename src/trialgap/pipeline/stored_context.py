"""Rebuild an analysis's context from the folders of its earlier stages."""

from dataclasses import replace
from pathlib import Path

from trialgap.config.analyses import parse_analysis
from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.core.outputs import Output
from trialgap.methods.context import Context
from trialgap.pipeline.job import Job, read_job
from trialgap.pipeline.stored_output import read_output
from trialgap.pipeline.stored_trial import read_trial


def context_of(job: Job, root: Path = Path()) -> Context[AnalysisSettings]:
    """What a stage's job works from. Its first input is the trial."""
    trial, *stages = (root / folder for folder in job.inputs)
    return Context(
        job.name,
        job.settings["seed"],
        read_trial(trial),
        parse_analysis(job.settings["analysis"]),
        sum(map(read_output, stages), Output()),
    )


def finished_analyses(reader: Job, root: Path = Path()) -> dict[str, Context[AnalysisSettings]]:
    """By name, the analyses whose tests a job reads, with any later output that it reads too."""
    analyses = {}
    for job in (read_job(root / folder) for folder in reader.inputs):
        if job.rule == "test":
            analyses[job.name] = context_of(job, root)
        if job.rule in ("test", "calibrate", "subgroups"):
            earlier = analyses[job.name].earlier + read_output(root / job.folder)
            analyses[job.name] = replace(analyses[job.name], earlier=earlier)
    return analyses
