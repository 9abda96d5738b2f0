"""The jobs that calibrate an analysis: solve, replicate in shards, then calibrate."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from trialgap.config.analyses.common_settings import AnalysisSettings
from trialgap.pipeline.fingerprint import fingerprint, method_modules
from trialgap.pipeline.job import Job, reading
from trialgap.pipeline.shards import shard_jobs


def calibration_jobs(analysis: AnalysisSettings, stages: Sequence[Job]) -> Iterator[Job]:
    """`stages` are the analysis's own jobs, from ingest to test."""
    if analysis.calibrate is None:
        return
    test, replicates = stages[-1], analysis.calibrate.replicates
    folder = test.folder.with_name("calibration")
    method = method_modules(analysis)

    def job(rule: str, subfolder: str, *inputs: Job) -> Job:
        code = fingerprint(rule, method)
        return Job(rule, test.name, folder / subfolder, test.settings, code, reading(*inputs))

    planned = job("solve", "hypotheses", *stages)
    whole = job("replicate", "shards", *stages, planned)
    shards = shard_jobs(whole, replicates, analysis.calibrate.per_shard)
    summary = job("calibrate", "summary", planned, *shards)
    yield from (planned, *shards, replace(summary, settings={"replicates": replicates}))
