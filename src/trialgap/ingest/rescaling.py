"""From the scale that a file records to the one that is analysed, or held against a threshold."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from trialgap.config.trial_settings import Threshold, TrialSettings
from trialgap.core.arrays import Bools, Floats
from trialgap.core.errors import DataError, listing
from trialgap.core.labels import as_label
from trialgap.core.scales import OutcomeScale, as_scores, on_scale

_TIE = 1e-12
_ENOUGH_TO_JUDGE = 10


@dataclass(frozen=True)
class Recorded:
    """The outcomes as the file has them."""

    subjects: tuple[str, ...]
    scale: OutcomeScale
    values: Floats
    baseline: Floats
    """(subjects,): the score before treatment; NaN where there is none."""

    def on(self, scale: OutcomeScale) -> Floats:
        if scale == self.scale:
            return self.values
        measured = np.asarray(~np.isnan(self.values).all(axis=1))
        if (self.scale, scale) != ("value", "log"):
            # Whoever has an outcome must have a baseline: no mean can stand in.
            self._refuse(
                measured & np.isnan(self.baseline),
                "have no baseline, so their change from it is unknown. Supply it, or set "
                "`leave_out: no_baseline`.",
            )
        if "percent_change" in (self.scale, scale):
            self.require_positive_baseline(measured)
        start = np.where(measured, self.baseline, np.nan)[:, None]
        scores = as_scores(self.scale, self.values, start)
        if scale == "log":
            self._refuse(
                np.asarray((scores <= 0).any(axis=1)) | (self.baseline <= 0),
                "have an outcome or baseline of zero or less, which has no logarithm. Correct it, "
                "list it under `missing_values` if it means missing, or change `analyse_as`.",
            )
        return on_scale(scale, scores, start)

    def require_positive_baseline(self, concerned: Bools) -> None:
        self._refuse(
            concerned & (self.baseline <= 0),
            "have a baseline of zero or less, so their relative change has no meaning. Use the "
            "plain change from baseline, or filter them out with `where`.",
        )

    def doubts(self) -> list[str]:
        seen = np.abs(self.values[~np.isnan(self.values)])
        if self.scale == "percent_change" and seen.size >= _ENOUGH_TO_JUDGE and seen.max() <= 1:
            return [
                "`recorded_as: percent_change` is in percent, yet no outcome is beyond ±1. If "
                "the column holds fractions, multiply it by 100."
            ]
        return []

    def _refuse(self, chosen: Bools, problem: str) -> None:
        if chosen.any():
            raise DataError(f"subjects {listing(np.array(self.subjects)[chosen])} {problem}")


def threshold_scale(
    rule: Threshold, settings: TrialSettings
) -> OutcomeScale | Literal["relative_change"]:
    return settings.analysed if rule.scale == "outcome" else rule.scale


def held_against(
    recorded: Recorded, rule: Threshold, settings: TrialSettings
) -> tuple[Floats, Floats]:
    """The scores on the threshold's scale, and whether each is a success."""
    scale = threshold_scale(rule, settings)
    if scale == "relative_change":
        scores, terms = recorded.on("percent_change") / 100, np.ones(1)
    elif scale == "percent_change":
        scores, terms = recorded.on(scale), np.full(1, 100.0)
    else:
        scores = recorded.on(scale)
        terms = np.zeros(1) if scale == recorded.scale else np.abs(recorded.baseline)[:, None]
    # 0.3 − 0.1 falls short of 0.2 by rounding alone, which must not make a failure.
    slack = _TIE * np.maximum(np.maximum(np.abs(scores), terms), abs(rule.threshold))
    direction = 1.0 if settings.higher_is_better else -1.0
    good = direction * (scores - rule.threshold) >= -slack
    return scores, np.where(np.isnan(scores), np.nan, good)


def threshold_in_words(rule: Threshold, settings: TrialSettings) -> str:
    scale = threshold_scale(rule, settings)
    what = "an outcome" if scale == "value" else f"a {scale.replace('_', ' ')} from baseline"
    side = "more" if settings.higher_is_better else "less"
    return f"Success is {what} of {as_label(rule.threshold)} or {side}."
