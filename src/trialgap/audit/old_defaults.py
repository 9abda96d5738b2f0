"""Make a plan ask for the defaults that held when it was archived."""

from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from trialgap.audit.revisions import ChangedDefault
from trialgap.config.study_settings import MAX_SCENARIOS, Template, filled_in
from trialgap.core.errors import ConfigError


def with_old_defaults(
    written: dict[str, Any], changed: Sequence[ChangedDefault]
) -> tuple[dict[str, Any], list[ChangedDefault]]:
    """The plan, and the entries that it needed. What is malformed is left for validation."""
    asking = _Asking(changed)
    plan = dict(written)
    for section, ask in (("analyses", asking.analysis), ("simulations", asking.simulation)):
        if changed and isinstance(plan.get(section), dict):
            plan[section] = {name: ask(part) for name, part in plan[section].items()}
    return plan, [default for default in changed if default.name in asking.used]


class _Asking:
    def __init__(self, changed: Sequence[ChangedDefault]) -> None:
        self._changed = changed
        self.used: set[str] = set()

    def analysis(self, written: Any) -> Any:
        return written | self._keys(written) if isinstance(written, dict) else written

    def simulation(self, written: Any) -> Any:
        """Keys are judged in each scenario, since a parameter may stand for the method."""
        try:
            template = Template.model_validate(
                {key: written[key] for key in Template.model_fields if key in written}
            )
            if template.scenario_count > MAX_SCENARIOS:
                return written
            points = dict(template.points(set()))
            filled = {at: filled_in(template.analyses, points[at], set()) for at in points}
        except (TypeError, ValidationError, ConfigError):
            return written

        analyses: dict[str, Any] = {}
        own: dict[str, dict[str, Any]] = {at: {} for at in points}
        for number, (name, analysis) in enumerate(template.analyses.items()):
            needs = [self._keys(filled[at][name]) for at in points]
            if not any(needs):
                analyses[name] = analysis
            elif _suits_all(analysis, needs, filled[next(iter(points))][name]):
                analyses[name] = analysis | needs[0]
            else:
                analyses[name] = f"$_analysis_{number}"
                for at, keys in zip(points, needs, strict=True):
                    own[at][f"_analysis_{number}"] = filled[at][name] | keys
        if not any(own.values()):
            return written | {"analyses": analyses}
        if not template.grid:
            return written | {"analyses": analyses, "parameters": points[""] | own[""]}
        # One axis that lists every scenario. Its labels, and so the random numbers, are the same.
        axis = next(iter(template.grid))
        levels = {at.removeprefix(f"{axis}="): points[at] | own[at] for at in points}
        return written | {"analyses": analyses, "grid": {axis: levels}}

    def _keys(self, written: Any) -> dict[str, Any]:
        """What to add to an analysis or replace. Of two changes, the archive knew the earlier."""
        keys: dict[str, Any] = {}
        for default in self._changed if isinstance(written, dict) else ():
            relies = written.get("method") in default.methods and default.applies(written)
            if relies and (asked := _asked(default, written | keys)):
                keys |= asked
                self.used.add(default.name)
        return keys


def _suits_all(analysis: Any, needs: list[dict[str, Any]], first: dict[str, Any]) -> bool:
    """Whether every scenario needs the same keys, and none of them would hide a parameter."""
    return (
        isinstance(analysis, dict)
        and all(keys == needs[0] for keys in needs)
        and all(analysis.get(key) == first.get(key) for key in needs[0])
    )


def _asked(default: ChangedDefault, written: dict[str, Any]) -> dict[str, Any]:
    if default.estimand is None:
        return {default.key: default.old} if written.get(default.key) is None else {}
    given, kind = written.get("estimands"), default.estimand
    before = given if isinstance(given, list) else [given]
    after = [
        one | {kind: {default.key: default.old} | one[kind]}
        if isinstance(one, dict) and isinstance(one.get(kind), dict)
        else one
        for one in before
    ]
    return {"estimands": after} if after != before else {}
