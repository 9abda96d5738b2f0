"""Where things are, relative to the plan's folder."""

from pathlib import Path

RESULTS = Path("results")
LOGS = RESULTS / "logs"
SNAKEMAKE_LOG = LOGS / "snakemake.log"
REPORT_JOB = RESULTS / "report"
REPORTS = Path("reports")
REPORT = REPORTS / "report.html"
INCOMPLETE = REPORTS / "incomplete.html"

PRIVATE = ".trialgap"
"""In `results/` and in `reports/`: trialgap's own bookkeeping."""
LOCK = RESULTS / PRIVATE / "lock"
SCRATCH = RESULTS / PRIVATE / "scratch"
REQUESTS = RESULTS / PRIVATE / "requests"
STAMPS = RESULTS / PRIVATE / "done"

SUMMARY = "summary.json"
"""In the report job's folder: the key results, as lines for the terminal."""
PUBLISHED = "published.json"
"""In the report job's folder: the hash of each file that it put in `reports/`."""
JOB_RECORD = "job.json"
"""In each job's folder: what the job was told, and the files that it wrote."""


def log_of(folder: Path) -> Path:
    return LOGS / f"{folder.relative_to(RESULTS).as_posix()}.log"
