"""Read and check one endpoint, with one set of covariates."""

from pathlib import Path

from trialgap.config.trial_settings import TrialSettings
from trialgap.core.errors import DataError
from trialgap.core.files import sha256_of
from trialgap.ingest import load_trial
from trialgap.pipeline.running import running_job
from trialgap.pipeline.stored_trial import write_trial

with running_job() as (job, folder):
    settings = TrialSettings.model_validate(job.settings["trial"])
    covariates = job.settings.get("covariates", ())
    write_trial(load_trial(settings, Path(), endpoint=job.name, covariates=covariates), folder)
    for file, digest in job.settings["data"].items():
        if sha256_of(Path(file)) != digest:
            raise DataError(f"{file} changed during the run. Run again.")
