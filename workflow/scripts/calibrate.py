"""Summarise the shards of an analysis's calibration."""

from pathlib import Path

from trialgap.pipeline.running import running_job
from trialgap.pipeline.stored_findings import read_findings
from trialgap.pipeline.stored_output import read_output, write_output
from trialgap.simulation.calibration.calibration_table import summarise_calibration

with running_job() as (job, folder):
    hypotheses, *shards = job.inputs
    planned, findings = read_output(Path(hypotheses)), read_findings(shards)
    write_output(summarise_calibration(planned, findings, job.settings["replicates"]), folder)
