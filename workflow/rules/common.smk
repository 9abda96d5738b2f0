"""Load the plan, and give every rule the same way to find its job."""

import sys
from pathlib import Path
from urllib.parse import unquote

from trialgap.core.bundled import bundled_path
from trialgap.core.errors import TrialgapError
from trialgap.pipeline.example_data import write_example_data
from trialgap.pipeline import layout, workspace
from trialgap.pipeline.schedule import load_schedule

# There is no `configfile:` directive, because Snakemake would merge a user's plan into it.
# The plan is read here instead, with its labels kept as typed.
if "plan" in config:
    PLAN = Path(unquote(config["plan"]))
else:
    PLAN = Path([*workflow.overwrite_configfiles, "config.yaml"][-2:][0])

try:
    if PLAN.resolve() == bundled_path("config.yaml"):
        write_example_data(PLAN.parent / "data")
    SCHEDULE = load_schedule(PLAN, unquote(str(config["size"])) if "size" in config else None)
except TrialgapError as error:
    raise WorkflowError(str(error)) from None

PYTHON = sys.executable
SCRIPTS = str(bundled_path("workflow") / "scripts")
# `shell:` quotes the interpreter's path, which `script:` does not.
RUN_SCRIPT = (
    "{PYTHON:q} -P -X utf8 -m trialgap.pipeline.start {SCRIPTS:q}/{rule}.py {params.job:q} 2> {log:q}"
)
# Targets list them all, or Snakemake would not remake an intermediate that was deleted.
EVERY_JOB = [str(folder) for folder in SCHEDULE.jobs]
LOCKS = []


workdir: str(SCHEDULE.root)


wildcard_constraints:
    name="[a-z0-9_-]+",


def job_at(folder):
    return lambda wildcards: SCHEDULE.jobs[Path(folder.format(**wildcards))]


def inputs_of(folder):
    return lambda wildcards: list(job_at(folder)(wildcards).inputs)


def spec_of(folder):
    """One string, since Snakemake compares params as an unnamed set. It holds the job's keys,
    the hashes of its data and code, and the digests of the jobs before it."""
    return lambda wildcards: job_at(folder)(wildcards).spec


onstart:
    try:
        LOCKS.append(workspace.hold(SCHEDULE.root))
    except TrialgapError as error:
        raise WorkflowError(str(error)) from None
    workspace.tidy(SCHEDULE)


onerror:
    for message in workspace.failures(SCHEDULE):
        print(f"error: {message}", file=sys.stderr)
