"""Analyse each level of an analysis's subgroups, and test their interactions."""

from trialgap.analysis.subgroups import run_subgroups
from trialgap.pipeline.running import running_job
from trialgap.pipeline.stored_context import context_of
from trialgap.pipeline.stored_output import write_output

with running_job() as (job, folder):
    write_output(run_subgroups(context_of(job)), folder)
