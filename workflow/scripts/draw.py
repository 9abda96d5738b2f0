"""Draw the plots of one analysis, endpoint or simulation."""

from collections.abc import Iterable
from pathlib import Path

from trialgap.core.outputs import rows_of
from trialgap.core.tidy_parquet import read_table
from trialgap.pipeline.running import running_job
from trialgap.pipeline.stored_context import finished_analyses
from trialgap.pipeline.stored_pictures import write_pictures
from trialgap.pipeline.stored_trial import read_trial
from trialgap.reporting.blocks import Block
from trialgap.reporting.pictures import analysis_blocks, outcome_blocks, pictures_in
from trialgap.reporting.rate_curves import rate_curves

with running_job() as (job, folder):
    first = Path(next(iter(job.inputs)))
    blocks: Iterable[Block]
    if job.settings["of"] == "analysis":
        blocks = analysis_blocks(finished_analyses(job)[job.name])
    elif job.settings["of"] == "endpoint":
        blocks = outcome_blocks(read_trial(first))
    else:
        blocks = rate_curves(rows_of(read_table(first / "summary.parquet")))
    write_pictures(pictures_in(blocks), folder)
