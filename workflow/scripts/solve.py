"""Find the laws under which an analysis is to be calibrated, and their true effects."""

from trialgap.pipeline.running import running_job
from trialgap.pipeline.stored_context import context_of
from trialgap.pipeline.stored_output import write_output
from trialgap.simulation.calibration.true_effects import plan_hypotheses

with running_job() as (job, folder):
    write_output(plan_hypotheses(context_of(job)), folder)
