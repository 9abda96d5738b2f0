"""Draw and analyse one block of replicates of every scenario."""

from trialgap.config.study_settings import Template
from trialgap.pipeline.running import running_job
from trialgap.pipeline.shards import Progress, replicates_of
from trialgap.pipeline.stored_findings import write_findings
from trialgap.simulation.study import run_study

with running_job() as (job, folder):
    scenarios = Template.model_validate(job.settings["simulation"]).scenarios()
    name, seed = job.settings["name"], job.settings["seed"]
    tracked = Progress(job, len(scenarios)).tracked
    write_findings(run_study(name, seed, scenarios, replicates_of(job), tracked), folder)
