"""The fit stage."""

from trialgap.config.analyses.imputation_settings import ImputationSettings
from trialgap.core.outputs import Note, Output
from trialgap.methods.normal.imputation_models import Models
from trialgap.methods.normal.mean_model import unused_covariates


def fit_all(models: Models) -> Output:
    """Fit the trial and its resamples."""
    models.fit_every_outcome()
    settings = models.settings
    return models.output + Output(notes=unused_covariates(settings.model, settings.covariates))


def unused_key(settings: ImputationSettings, key: str, because: str) -> Output:
    """A warning if the plan changed a key that nothing reads."""
    note = Note(f"`{key}` has no effect: {because}.", warning=True)
    return Output(notes=[] if settings.is_default(key) else [note])
