"""Run an analysis on one block of simulated trials under each of its hypotheses."""

from dataclasses import replace

from trialgap.pipeline.running import running_job
from trialgap.pipeline.shards import Progress, replicates_of
from trialgap.pipeline.stored_context import context_of
from trialgap.pipeline.stored_findings import write_findings
from trialgap.simulation.calibration.experiments import experiments, run_experiments

with running_job() as (job, folder):
    planned = list(experiments(replace(context_of(job), name=job.settings["name"])))
    tracked = Progress(job, len(planned)).tracked
    write_findings(run_experiments(planned, replicates_of(job), tracked), folder)
