"""Summarise a simulation's shards."""

from trialgap.config.study_settings import Template
from trialgap.core.outputs import table_from_rows
from trialgap.core.tidy_parquet import write_table
from trialgap.pipeline.running import running_job
from trialgap.pipeline.stored_findings import read_findings
from trialgap.simulation.study import summarise_study

with running_job() as (job, folder):
    scenarios = Template.model_validate(job.settings["simulation"]).scenarios()
    rows = summarise_study(scenarios, read_findings(job.inputs), job.settings["replicates"])
    write_table(table_from_rows(rows), folder / "summary.parquet")
