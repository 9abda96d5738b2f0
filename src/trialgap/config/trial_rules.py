"""How a trial's keys bear on each other, and which of them an endpoint inherits."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any

from trialgap.core.errors import listing
from trialgap.core.labels import match_label

if TYPE_CHECKING:
    from trialgap.config.trial_settings import TrialSettings

# An endpoint that sets the key does not inherit these, which say the same or depend on it.
_DISPLACES = {
    "recorded_as": ["change_from_baseline"],
    "change_from_baseline": ["recorded_as"],
    "analyse_as": ["subtract_baseline"],
    "subtract_baseline": ["analyse_as"],
    "visits": ["windows", "times"],
    "windows": ["visits", "times"],
    "success": ["failure", "count", "time_to_event"],
    "count": ["time_to_event"],
    "time_to_event": ["count"],
}
_BETTER = {"count": "lower", "time_to_event": "higher"}
# An endpoint is one row per subject where it is a count or a time, and has no use for these.
_OF_SCORES = (
    *("visit", "windows", "times", "carry_forward", "success", "failure"),
    *("recorded_as", "analyse_as", "change_from_baseline", "subtract_baseline"),
)


def inherited(own: dict[str, Any], trial: dict[str, Any]) -> dict[str, Any]:
    """An endpoint's keys, completed by its trial's."""
    dropped = {"label", *(other for key in own for other in _DISPLACES.get(key, ()))}
    if isinstance(own.get("success"), list):
        dropped.add("better")
    for kind, usual in _BETTER.items():
        if own.get(kind) and not trial.get(kind):
            dropped.update(_OF_SCORES, ("visits", "baseline", "unit"))
            if "better" not in own and trial.get("better", usual) != usual:
                raise ValueError(
                    f"set its own `better`: the trial's is `{trial['better']}`, and for a "
                    f"`{kind}` it is usually `{usual}`."
                )
    where = dict(trial.get("where", {}))
    for column, labels in own.get("where", {}).items():
        position = match_label(column, list(where))
        shared = column if position is None else list(where)[position]
        if outside := [label for label in labels if label not in where.get(shared, labels)]:
            raise ValueError(
                f"its `where` joins the trial's, which already removes the rows with {column} "
                f"{listing(label or 'null' for label in outside)}. Filter {column} in each "
                "endpoint, and not on the trial."
            )
        where[shared] = labels
    kept = {key: value for key, value in trial.items() if key not in dropped}
    return kept | own | {"where": where}


def require_consistent(trial: "TrialSettings") -> None:
    """Raise ValueError unless the keys describe one outcome, in one way."""
    _follow_up_stands_alone(trial)
    _layout_is_clear(trial)
    _visits_are_distinct(trial)
    _scales_agree(trial)
    _success_is_clear(trial)
    _baseline_is_there(trial)


def _follow_up_stands_alone(trial: "TrialSettings") -> None:
    if trial.count and trial.time_to_event:
        raise ValueError("give `count` or `time_to_event`, not both.")
    if trial.follow_up is None:
        return
    spare = [key for key in _OF_SCORES if getattr(trial, key) not in (None, False, [], "value")]
    spare += ["baseline"] * (trial.baseline_visit is not None)
    if spare or len(trial.outcome) > 1:
        remedy = f"Remove `{spare[0]}`" if spare else "Name one column"
        raise ValueError(
            f"a `{'count' if trial.count else 'time_to_event'}` is one number for each subject, in "
            f"one row, and is analysed as it is. {remedy}."
        )


def _layout_is_clear(trial: "TrialSettings") -> None:
    if not trial.outcome:
        raise ValueError("`outcome` is required: name the outcome's column.")
    if trial.subject is None:
        for key in ("visit", "subject_table"):
            if getattr(trial, key):
                raise ValueError(f"`{key}` needs `subject`, the column of subject IDs.")
        if trial.events and trial.events.path:
            raise ValueError("a file of `events` needs `subject`, the column of subject IDs.")
    if trial.visit and len(trial.outcome) > 1:
        raise ValueError("give `visit` (long layout) or several `outcome` columns, not both.")
    if not trial.visit and trial.visits and len(trial.visits) != len(trial.outcome):
        raise ValueError(
            "give `visit`, the column of visits, or one label in `visits` per outcome column."
        )
    if not trial.visit and trial.carry_forward:
        raise ValueError("`carry_forward` is for the long layout, which needs `visit`.")
    taken: dict[str, str] = {}
    for key, name in trial.roles():
        if taken.setdefault(name, key) != key:
            raise ValueError(f"the column {name!r} has two roles: `{taken[name]}` and `{key}`.")


def _visits_are_distinct(trial: "TrialSettings") -> None:
    if trial.windows and (trial.visits or not trial.visit):
        raise ValueError("`windows` needs `visit`, the column of times, and replaces `visits`.")
    for earlier, later in pairwise(trial.windows):
        if later.after < earlier.through:
            raise ValueError(
                f"the window {later.visit!r} starts before {earlier.visit!r} ends. "
                "List windows in time order, without overlap."
            )
    labels = trial.visits or [window.visit for window in trial.windows]
    for position, label in enumerate(labels):
        if match_label(label, labels[:position]) is not None:
            raise ValueError(f"the visit {label!r} is listed twice.")
    if trial.times != sorted(trial.times):
        raise ValueError("`times` must increase, as the visits are in time order.")


def _scales_agree(trial: "TrialSettings") -> None:
    for synonym, key in (
        ("change_from_baseline", "recorded_as"),
        ("subtract_baseline", "analyse_as"),
    ):
        if getattr(trial, synonym) and getattr(trial, key) not in (None, "change"):
            raise ValueError(
                f"`{synonym}: true` means `{key}: change`, which contradicts "
                f"`{key}: {getattr(trial, key)}`. Remove `{synonym}`."
            )
    subtracts_again = trial.recorded == "change" and trial.subtract_baseline
    if subtracts_again or (trial.recorded != "value" and trial.baseline_visit):
        key = "recorded_as" if trial.recorded_as else "change_from_baseline"
        raise ValueError(
            f"`{key}` says that the file already holds changes, so a baseline cannot be subtracted "
            "or taken from a visit. If the file holds raw values, write `analyse_as` (or "
            "`subtract_baseline: true`) in its place."
        )


def _success_is_clear(trial: "TrialSettings") -> None:
    if trial.threshold and trial.analysed == "log":
        raise ValueError(
            "`analyse_as: log` is for a continuous outcome, and `success` makes this one binary. "
            "Write `analyse_as: value`, and give the threshold in the score's own unit."
        )
    if not isinstance(trial.success, list):
        if trial.failure:
            raise ValueError("`failure` needs `success`, the favourable value or values.")
        return
    if trial.better == "lower":
        raise ValueError(
            "`success` names the favourable values, so more successes are always better and "
            "`better: lower` contradicts it. Remove `better`; if the values named are the "
            "bad ones, name the good ones instead."
        )
    if {trial.recorded, trial.analysed} != {"value"}:
        raise ValueError(
            "success on a change from baseline, or on any scale but the value, needs "
            "`success: {threshold: X}`."
        )
    for label in trial.failure:
        if match_label(label, trial.success) is not None:
            raise ValueError(f"{label!r} is under both `success` and `failure`.")


def _baseline_is_there(trial: "TrialSettings") -> None:
    scale = trial.threshold.scale if trial.threshold else None
    conversion = f"analysing the recorded {trial.recorded} as `{trial.analysed}`"
    needs = {
        "`subtract_baseline`": trial.subtract_baseline,
        conversion: trial.recorded != trial.analysed
        and (trial.recorded, trial.analysed) != ("value", "log"),
        "`leave_out: no_baseline`": "no_baseline" in trial.leave_out,
        "a threshold on change": scale == "change" and trial.recorded != "change",
        "a threshold on relative change": scale == "relative_change"
        and trial.recorded != "percent_change",
    }
    for what, needed in needs.items():
        if needed and trial.baseline is None:
            raise ValueError(f"{what} needs `baseline`.")
