"""Test a family of hypotheses, as planned and under each assumption."""

from trialgap.analysis.multiplicity import run_family
from trialgap.config.multiplicity_settings import Family
from trialgap.pipeline.running import running_job
from trialgap.pipeline.stored_context import finished_analyses
from trialgap.pipeline.stored_output import write_output

with running_job() as (job, folder):
    family, analyses = Family.model_validate(job.settings["family"]), finished_analyses(job)
    write_output(run_family(job.name, family, analyses, job.settings["sensitivity"]), folder)
