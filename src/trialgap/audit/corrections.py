"""Every change to a released number. `make docs` shows both lists in docs/corrections.md.

Add an entry with the change itself, and make its tests as narrow as the fault: a replay accepts
whatever they cover. Never rename or remove one.
"""

from trialgap.audit.revisions import ESTIMATES, ROWS, Case, ChangedDefault, Correction
from trialgap.core.labels import as_number, match_label
from trialgap.ingest.covariates import MISSING_LEVEL
from trialgap.ingest.table import ZERO_PADDED
from trialgap.ingest.visit_order import times_in_labels


def _uses_digits_as_codes(case: Case) -> bool:
    """Other than those that were always categories: declared ones, and those with leading zeros."""
    declared = case.trial_settings.get("categorical", [])
    return any(
        all(as_number(level) is not None for level in column.levels if level != MISSING_LEVEL)
        and not any(map(ZERO_PADDED.fullmatch, column.levels))
        and match_label(name, declared) is None
        for name, column in case.trial.columns.items()
        if column.levels
    )


def _visits_defy_their_labels(case: Case) -> bool:
    if not case.trial_settings.get("visit") or case.trial_settings["visits"]:
        return False
    times = times_in_labels(case.trial.visits)
    return times is not None and times != sorted(times)


CORRECTIONS: list[Correction] = [
    Correction(
        name="text-codes",
        wrong="Codes that a file stores as text or as categories were fitted as one slope.",
        affects="Analyses that use such a column of digits, such as sites 701, 705 and 900, "
        "unless it is under `categorical` or has leading zeros.",
        applies=_uses_digits_as_codes,
        moves=ESTIMATES,
        step="ingest",
    ),
    Correction(
        name="visit-order",
        wrong="Numbers in the visits' labels overruled the file's own order, such as AVISITN.",
        affects="Trials without `visits` where the two disagree. It is an error if the file "
        "gives two different orders.",
        applies=_visits_defy_their_labels,
        moves=ROWS,
        step="ingest",
        refusal=r"the visits are .+ by .+, but .+ List them in order under `visits`",
    ),
    Correction(
        name="labelled-code",
        wrong="A labelled code, such as 999 for 'Lost to follow-up', was analysed as a score.",
        affects="Columns with such a code that is not under `missing_values`.",
        refusal=r"is labelled .+ List it under `missing_values`",
    ),
    Correction(
        name="percent-threshold",
        wrong="A percentage was taken as a fraction, so that nobody could be a success.",
        affects="A threshold such as -30 on the scale `relative_change`.",
        refusal=r"On this scale it is a fraction",
    ),
    Correction(
        name="outcome-not-carried",
        wrong="`carry_forward` was accepted for the outcome, and did nothing.",
        affects="Trials that list their outcome under `carry_forward`.",
        refusal=r"`carry_forward` fills covariates",
    ),
]

CHANGED_DEFAULTS: list[ChangedDefault] = []
