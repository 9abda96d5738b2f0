"""Sizes beyond which a plan is refused at once. All are well above real use."""

MAX_FILE_BYTES = 2 * 1024**3
MAX_SUBJECTS = 1_000_000
MAX_VISITS = 100
MAX_ARMS = 50
MAX_REPLICATES = 100_000
MAX_STORED_VALUES = 200_000_000
"""Numbers in one stage's output, such as imputations times missing outcomes."""
