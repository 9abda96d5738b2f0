"""Write the report, its figures and the result tables."""

import json

from trialgap.pipeline.layout import SUMMARY
from trialgap.pipeline.publishing import publish
from trialgap.pipeline.running import running_job
from trialgap.pipeline.stored_study import contents_of
from trialgap.reporting.report import write_report
from trialgap.reporting.terminal import key_results

with running_job() as (job, folder):
    contents = contents_of(job)
    summary = key_results(contents)
    write_report(contents, folder)
    publish(folder)
    (folder / SUMMARY).write_text(json.dumps(summary, indent=1), encoding="utf-8")
