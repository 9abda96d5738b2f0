"""Tipping points in clinical terms: what would have had to happen to the subjects who were lost."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from trialgap.analysis.quantities import quantity_of
from trialgap.core.arrays import Bools
from trialgap.core.labels import counted
from trialgap.core.outputs import Row, rows_of
from trialgap.core.wording import CONTRAST, assumption_name, is_log_multiple, number, percent
from trialgap.reporting import names
from trialgap.reporting.blocks import AnalysisView
from trialgap.reporting.number_formats import PERCENT, SHARE, Format, Formats

_FROM_MAR = ("mar", "mnar", "carried_forward")
"""A multiplier or a gamma, which makes an analysis `mnar`, is a departure from MAR too."""
_SPREADS = {"value": "the outcome's SD", "log": "the SD of the log outcomes"}
_ESTIMATE = ("assumption", "estimand", "visit", "arm", "versus", "measure")


def tipping_sentences(view: AnalysisView, roots: list[Row], formats: Formats) -> list[str]:
    """For each of one search's roots, a sentence or two on the claim: "It is lost if…"."""
    return [" ".join(_Root(view, root, formats).sentences()) for root in roots]


def starting_point(view: AnalysisView, root: Row) -> str:
    """For a search that is not in the claim's own analysis, or not from its assumption."""
    state = "shown" if root.get("reject", root["reject_at_start"]) else "not shown"
    source = f"“{names.analysis_name(view)}” ({names.assumed(view, root)})"
    return f"This starts from {source}, where it is {state}."


@dataclass(frozen=True)
class _Root:
    view: AnalysisView
    root: Row
    formats: Formats

    def sentences(self) -> Iterator[str]:
        root, arm = self.root, names.in_arm(self.view.trial, self.root["varied_arm"])
        value, planned, shown = root["tipping_point"], root["planned"], root["reject_at_start"]
        if not self._missing().any():
            yield f"Nobody {arm} lacks an outcome."
            return
        if math.isnan(planned):
            state = "shown" if shown else "not shown"
            yield f"With γ {arm} set to 0 (missing at random), not estimated, it is {state}."
        if math.isnan(value):
            ends = [self._size(root[end]) for end in ("searched_from", "searched_to")]
            state = "holds" if shown else "is still not shown"
            yield f"It {state} if {self._departure(f'anything from {ends[0]} to {ends[1]}')}."
            return
        fate = "is lost" if shown else "would be shown"
        is_plain = math.isnan(planned) or planned == float("multiplier" in root["parameter"])
        assumed = "" if is_plain else f" (the analysis assumes {self._size(planned)})"
        yield f"It {fate} if {self._departure(self._size(value))}{assumed}."
        yield from self._for_scale(value)

    def _visits(self) -> list[int]:
        return list(self.view.occasion(self.root["visit"]).visits)

    def _members(self) -> Bools:
        trial = self.view.trial
        return np.asarray(trial.arm == trial.arms.index(self.root["varied_arm"]))

    def _missing(self) -> Bools:
        return self._members() & lacking(self.view, self.root["visit"])

    def _departure(self, size: str) -> str:
        trial, parameter = self.view.trial, self.root["parameter"]
        arm, missing = names.in_arm(trial, self.root["varied_arm"]), self._missing().sum()
        share = SHARE.value(missing / self._members().sum())
        lost = "lost to follow-up" if trial.follow_up else "with a missing outcome"
        who = f"the {counted(missing, 'subject')} {lost} {arm} ({share})"
        assumption = self.root["assumption"]
        basis = f"predicted under {assumption_name(assumption)}"
        basis = "predicted for their reasons" if assumption == "by_reason" else basis
        basis = "predicted from similar subjects who stayed" if assumption in _FROM_MAR else basis
        if parameter == "gamma":
            step = "a failure" if trial.binary else f"doing one SD{self._of_sd()} worse"
            return f"{step} meant {size} the odds of a missing outcome {arm}"
        if parameter.startswith("delta"):
            return f"{who} did {size}, on average, than {basis}"
        if is_log_multiple(parameter):
            return f"{who} went on to have {size} the {parameter.split()[1]} of events {basis}"
        return (
            f"{who} had {size} the {'odds' if 'odds' in parameter else 'chance'} of success {basis}"
        )

    def _size(self, value: float) -> str:
        trial, parameter = self.view.trial, self.root["parameter"]
        if parameter.startswith("delta"):
            way = "better" if value * trial.direction > 0 else "worse"
            if trial.scale == "log":
                change = math.expm1(value)  # no positive outcome falls by 100%
                return f"{'over 99%' if change < -0.99 else percent(abs(change))} {way}"
            return f"{self._of_outcome(abs(value))} {way}"
        if parameter == "gamma":
            value *= 1.0 if trial.binary else trial.direction * self._sd()
        multiple = value if "multiplier" in parameter else math.exp(min(value, 700))
        return f"{float(f'{multiple:.3g}'):g}\xa0times"

    def _for_scale(self, value: float) -> Iterator[str]:
        """Something known to hold it against."""
        trial, parameter, effect = self.view.trial, self.root["parameter"], self._effect()
        if parameter.startswith("delta") and self._sd() > 0:
            sd = _SPREADS.get(trial.scale, "the SD of the changes")
            sizes = [f"{_times(value / self._sd())} {sd}{self._of_sd()}"]
            if effect is not None and self._is_in_units_of_delta() and effect:
                logged = trial.scale == "log"
                whole = math.log(effect) if logged else effect
                shown = self.formats.ratio.value(effect) if logged else self._of_outcome(abs(whole))
                if abs(whole) > 1e-9 * self._sd():  # and so more than rounding error
                    kind = "ratio" if logged else "difference"
                    sizes.append(f"{_times(value / whole)} the estimated {kind} ({shown})")
            yield f"{'On the log scale, that' if trial.scale == 'log' else 'That'} is " + (
                f"{' and '.join(sizes)}."
            )
        elif trial.binary and parameter != "gamma":
            seen = trial.outcome[self._members() & trial.measured[:, self._visits()[0]]]
            if len(seen) and 0 < (rate := float(seen[:, self._visits()[0]].mean())) < 1:
                odds = value if "multiplier" in parameter else math.exp(value)
                moved = odds * rate / (odds * rate + 1 - rate)
                moved = moved if "odds" in parameter else min(rate * value, 1.0)
                yield (
                    f"That would turn the {percent(rate)} success rate observed in that arm into "
                    f"{percent(moved)}."
                )
        elif is_log_multiple(parameter) and effect and self.root["measure"].endswith("ratio"):
            measure = names.measure_label(self.view, self.root)
            yield f"The {measure} between the arms is {self.formats.ratio.value(effect)}."

    def _is_in_units_of_delta(self) -> bool:
        quantity = quantity_of(self.view, self.root["estimand"])
        unit = "percent" if self.view.trial.scale == "percent_change" else "outcome"
        return (quantity.unit, quantity.plain_measure) == (unit, self.root["measure"])

    def _effect(self) -> float | None:
        rows = rows_of(self.view.earlier.tables["estimates"])
        found = (row for row in rows if all(row[key] == self.root[key] for key in _ESTIMATE))
        return None if self.root["versus"] == CONTRAST else next(found, {}).get("estimate")

    def _sd(self) -> float:
        """Of the measured outcomes on the scale analysed, pooled within arms and visits."""
        trial, squares, df = self.view.trial, 0.0, 0
        for visit in self._visits():
            for arm in range(len(trial.arms)):
                values = trial.outcome[(trial.arm == arm) & trial.measured[:, visit], visit]
                if len(values) > 1:
                    squares, df = squares + len(values) * values.var(), df + len(values) - 1
        return math.sqrt(squares / max(df, 1))

    def _of_sd(self) -> str:
        return "" if self.view.trial.scale == "log" else f" ({self._of_outcome(self._sd())})"

    def _of_outcome(self, value: float) -> str:
        trial = self.view.trial
        shown: Format = PERCENT if trial.scale == "percent_change" else self.formats.outcome
        unit = "percentage points" if trial.scale == "percent_change" else trial.unit
        return names.with_unit(shown.value(value), unit)


def lacking(view: AnalysisView, visit: str) -> Bools:
    """The subjects whose outcome there rests on an assumption. A set failure does not."""
    trial = view.trial
    gaps = ~trial.observed if trial.failed is None else ~trial.observed & ~trial.failed
    return np.asarray(gaps[:, list(view.occasion(visit).visits)].any(axis=1))


def _times(ratio: float) -> str:
    return f"{number(abs(ratio), 2 if abs(ratio) < 1 else 1)} times"
