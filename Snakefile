"""trialgap: does a clinical trial's conclusion survive its missing outcomes?

    snakemake --cores 2                          # the example, config.yaml
    snakemake --cores 2 --configfile plan.yaml   # your plan; outputs appear beside it
"""


include: "workflow/rules/common.smk"
include: "workflow/rules/jobs.smk"
include: "workflow/rules/archive.smk"


rule all:
    default_target: True
    input:
        EVERY_JOB,
