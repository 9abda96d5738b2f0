"""Keys of a trial that are valid and yet do nothing. None passes in silence."""

from collections.abc import Iterator

from trialgap.config.trial_settings import TrialSettings
from trialgap.core.errors import ConfigError
from trialgap.ingest.table import Table

COVARIATE_KEYS = ("categorical", "numeric", "carry_forward")
"""The keys that list columns, to say how each is read as a covariate."""


def idle_keys(table: Table, settings: TrialSettings) -> Iterator[str]:
    """A remark on each; a refusal where the plan plainly expects other results."""
    roles = {table.find(name): key for key, name in settings.roles()}
    listed = {
        key: [table.require(name, key) for name in getattr(settings, key)] for key in COVARIATE_KEYS
    }
    for key, names in listed.items():
        for name in names:
            role = roles.get(name)
            if (key, role) == ("carry_forward", "outcome"):
                raise ConfigError(
                    f"`carry_forward` fills covariates, and {name!r} is the outcome. Remove it "
                    "there; to carry outcomes forward, use `method: locf`."
                )
            if (key, role) == ("categorical", "baseline"):
                raise ConfigError(f"`categorical`: the baseline {name!r} is always a number.")
            if key == "numeric" and name in listed["categorical"]:
                raise ConfigError(f"the column {name!r} is under both `categorical` and `numeric`.")
            if role:
                is_score = (key, role, settings.success) == ("categorical", "outcome", None)
                hint = " It is analysed as a number, unless `success` makes it binary." * is_score
                yield f"`{key}` is for covariates, and does nothing to the {role} {name!r}.{hint}"
    rule = settings.threshold
    if rule and rule.scale != "outcome" and settings.analysed != settings.recorded:
        key = "analyse_as" if settings.analyse_as else "subtract_baseline"
        yield f"`{key}` does nothing, as the threshold has its own `scale`."
    if settings.events and settings.events.several != "error" and not settings.events.reason:
        yield "`events.several` does nothing without `events.reason`."
