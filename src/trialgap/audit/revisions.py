"""The two ways in which a release may change a number: a correction, or a changed default."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from trialgap.audit.data_files import DataFiles
    from trialgap.core.arrays import Floats
    from trialgap.core.trial import Trial

Cells = Mapping[str, str]
"""An archived row of results."""
Step = Literal["ingest", "fit", "impute", "estimate", "test", "calibrate"]

# What a correction can move: columns of the result tables, and the metrics of simulations and
# calibration that follow from them. Labels and settings are in none of these.
INTERVALS = frozenset(
    {"lower", "upper", "p_value", "p_value_mc_se", "statistic", "critical_value", "reject"}
    | {"tipping_point", "searched_from", "searched_to"}
    | {"assay_sensitivity", "non_inferior", "unadjusted_p_value", "power", "shift"}
    | {"ratio_lower", "ratio_upper", "excluded_from", "excluded_to"}
    | {"coverage", "interval_length", "rejection_rate", "ungated_rate", "type_1_error"}
)
STANDARD_ERRORS = INTERVALS | frozenset(
    {"se", "se_mc_se", "df", "numerator_df", "rho", "worst_case_error"}
    | {"estimated_variance", "mean_se", "variance_ratio"}
)
ESTIMATES = STANDARD_ERRORS | frozenset(
    {"estimate", "estimate_mc_se", "ratio", "truth"}
    | {"mean_estimate", "bias", "relative_bias", "mean_squared_error", "true_variance"}
    | {"failure_rate", "failed", "failed_replicates"}
    | {"subjects", "n", "filled", "mean", "sd", "median", "min", "max", "total"}
)
WHOLE_ROW = "(row)"
ROWS = ESTIMATES | {WHOLE_ROW}
"""Rows may also come and go, as when another visit turns out to be the last."""


@dataclass(frozen=True)
class Case:
    """An archived analysis, as a correction's tests see it.

    All of it comes from the archive's plan and data, which the replay runs. So it is the same for
    an archive without data, and editing a stored output cannot bring an analysis under an entry.
    """

    settings: Mapping[str, Any]
    """The analysis's keys, with defaults filled in."""
    trial_settings: Mapping[str, Any]
    """Likewise its trial's; in a simulation, those of the scenario's `trial`."""
    load_trial: Callable[[], "Trial"]
    simulated: bool = False
    files: "DataFiles | None" = None
    """None in a simulation."""
    load_covariances: Callable[[], Sequence["Floats"]] = tuple
    resamples: Callable[[], Iterable[tuple[list[int], "Floats"]]] = tuple
    """The visits analysed, with each chunk of the bootstrap's weights. A simulation keeps none."""

    @cached_property
    def trial(self) -> "Trial":
        """As the installed release reads it; in a simulation, one trial of the scenario."""
        return self.load_trial()

    @cached_property
    def covariances(self) -> Sequence["Floats"]:
        """For each model that the replay fitted, (fits, groups, visits, visits): the trial's own
        fit, then its resamples'. A simulation keeps none."""
        return self.load_covariances()


@dataclass(frozen=True, kw_only=True)
class Correction:
    name: str
    """Archives record it, so it never changes."""
    methods: tuple[str, ...] = ()
    """By default, every method."""
    wrong: str
    affects: str
    applies: Callable[[Case], bool] = lambda case: True
    """Which analyses of those methods it can change."""
    rows: Callable[[Case, Cells], bool] = lambda case, row: True
    """Which of their archived rows. Cells are text, empty where the table has no such column;
    `table` names the table, such as `estimates`, `tipping_points` or `calibration`, and
    `quantity` the column or metric that differs."""
    moves: frozenset[str] = frozenset()
    """Which columns and metrics of those rows: one of the sets above, or a label that changes."""
    step: Step = "fit"
    """The first step whose stored outputs it can change."""
    refusal: str | None = None
    """If such a plan is refused: a regular expression that only that refusal's message holds."""
    refuses: Callable[["DataFiles"], bool] | None = None
    """Where that message has other causes too: which trials' files show this one."""


@dataclass(frozen=True, kw_only=True)
class ChangedDefault:
    name: str
    """Archives record it, so it never changes."""
    methods: tuple[str, ...]
    estimand: str | None = None
    """The kind of estimand, if the key belongs inside each of those and not to the analysis."""
    key: str
    old: str | int | float | bool
    """The value that asks for the earlier behaviour."""
    why: str
    applies: Callable[[Mapping[str, Any]], bool] = lambda written: True
    """Which analyses that leave the key out relied on the old default, by their written keys."""

    @property
    def as_written(self) -> str:
        pair = f"{self.key}: {str(self.old).lower() if isinstance(self.old, bool) else self.old}"
        return f"{self.estimand}: {{{pair}}}" if self.estimand else pair
