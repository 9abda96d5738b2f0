# Snakemake profile for SLURM, used by `trialgap run CONFIG --slurm`. An option on the command line
# replaces the whole of the same option here, so memory and time are declared by the rules instead.
executor: slurm
jobs: 100
latency-wait: 60  # seconds for a shared file system to show a job's output
