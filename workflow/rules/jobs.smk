"""One rule for each script. Which jobs there are, and what each reads, is the schedule's affair.

    ingest → fit → impute → estimate → test → multiplicity, draw → report
    test → subgroups        solve → replicate → calibrate        simulate → summarise

No rule declares its real files or its log, which Snakemake would delete: see `pipeline/stamps.py`.
"""

# Where a rule differs from the rest. On a cluster, a group's connected jobs queue only once.
GROUPS = dict.fromkeys(["fit", "impute", "estimate", "test", "subgroups"], "analysis")
RESOURCES = {"test": {"mem_mb": 1000}, "simulate": {"runtime": 240}}

USUAL = {"mem_mb": 2000}
if "runtime" not in (workflow.resource_settings.default_resources or ()):
    USUAL["runtime"] = 60  # minutes


def job_of(wildcards):
    return SCHEDULE.jobs[layout.RESULTS / wildcards.get("job", layout.REPORT_JOB.name)]


def stamps_read_by(wildcards):
    adjust_snakemake()
    return [stamp_of(SCHEDULE.jobs[Path(folder)]).as_posix() for folder in job_of(wildcards).inputs]


for script in sorted({path.stem for path in SCRIPTS.glob("*.py")} - {"archive"}):
    # Only a rule without wildcards can be a target, as in `snakemake report`.
    pattern = layout.REPORT_JOB.name if script == SCHEDULE.report.rule else "{job}"

    rule:
        name:
            script
        input:
            stamps_read_by,
        output:
            touch(f"{layout.STAMPS.as_posix()}/{script}/" + pattern),
        group:
            GROUPS.get(script)
        threads: 1
        resources:
            **(USUAL | RESOURCES.get(script, {})),
        run:
            with without_traceback():
                WORKERS.run_job(job_of(wildcards))


# So that the page can be asked for by its path.
rule:
    name:
        layout.REPORT.as_posix()
    input:
        EVERY_JOB,
