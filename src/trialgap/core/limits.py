"""Sizes beyond which a plan is refused at once. All are well above real use."""

from trialgap.core.errors import ConfigError

MAX_FILE_BYTES = 2 * 1024**3
MAX_SUBJECTS = 1_000_000
MAX_VISITS = 100
MAX_ARMS = 50
MAX_REPLICATES = 100_000
MAX_COUNT = 1_000_000
"""Events of one subject."""
MAX_STORED_VALUES = 200_000_000
"""Numbers in one stage's output, such as imputations times missing outcomes."""


def require_room(values: int, what: str) -> None:
    if values > MAX_STORED_VALUES:
        raise ConfigError(
            f"this analysis would store {values:,} numbers, and the limit is "
            f"{MAX_STORED_VALUES:,}. Ask for fewer {what}."
        )
