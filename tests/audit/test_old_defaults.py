from dataclasses import replace

import pytest

from trialgap.audit.old_defaults import with_old_defaults
from trialgap.audit.revisions import ChangedDefault
from trialgap.config.plan import Plan

OLD = ChangedDefault(name="old", methods=("ancova",), key="variance", old="influence", why="")
TRIAL = {"arms": {"P": "$n", "E": 9}, "variables": [{"name": "Y", "sd": 1}], "outcome": "Y"}
ANCOVA, OTHER = {"method": "ancova"}, {"method": "complete_case"}


def test_only_a_key_that_was_left_out_is_set():
    analyses = {"a": ANCOVA, "b": ANCOVA | {"variance": "model"}, "c": OTHER, "d": "malformed"}
    later = replace(OLD, name="later", old="bootstrap")
    plan, _ = with_old_defaults({"analyses": analyses}, [OLD, later])
    assert plan["analyses"] == analyses | {"a": ANCOVA | {"variance": "influence"}}
    narrow = replace(OLD, applies=lambda written: "covariates" in written)
    assert with_old_defaults({"analyses": analyses}, [narrow]) == ({"analyses": analyses}, [])


@pytest.mark.parametrize(
    ("analysis", "keys"),
    [
        (ANCOVA, {"grid": {"n": [8, 9]}}),
        ({"method": "$m"}, {"grid": {"m": ["ancova", "complete_case"], "n": [8, 9]}}),
        ({"method": "$m"}, {"parameters": {"m": "ancova", "n": 8}}),
        ("$a", {"parameters": {"a": ANCOVA, "n": 8}}),
        ("$a", {"grid": {"n": [8, 9], "by": {"one": {"a": ANCOVA}, "two": {"a": OTHER}}}}),
    ],
)
def test_each_scenario_keeps_its_label_and_all_but_the_key(analysis, keys):
    simulation = {"replicates": 2, "trial": TRIAL, "analyses": {"x": analysis, "y": OTHER}, **keys}
    written = {"simulations": {"s": simulation}}
    asking, used = with_old_defaults(written, [OLD])
    before, after = (Plan.model_validate(p).simulations["s"].scenarios() for p in (written, asking))
    assert used == [OLD]
    assert [*after] == [*before]
    for label, scenario in before.items():
        expected = scenario.model_dump()
        if expected["analyses"]["x"]["method"] == "ancova":
            expected["analyses"]["x"]["variance"] = "influence"
        assert after[label].model_dump() == expected


@pytest.mark.parametrize("thresholds", [[1], [1, 2]])
def test_a_key_inside_an_estimand_is_set_in_each(thresholds):
    cut = replace(
        OLD, methods=("distributional",), estimand="responder", key="cut", old="threshold"
    )
    estimands = [
        {"responder": {"threshold": "$t"}},
        {"responder": {"threshold": 0, "cut": "midway"}},
    ]
    analyses = {"x": {"method": "distributional", "estimands": [*estimands, "mean"]}}
    simulation = {"replicates": 2, "trial": TRIAL, "analyses": analyses, "parameters": {"n": 8}}
    written = {"simulations": {"s": simulation | {"grid": {"t": thresholds}}}}
    scenarios = (
        Plan.model_validate(with_old_defaults(written, [cut])[0]).simulations["s"].scenarios()
    )
    for threshold in thresholds:
        first, second, _ = scenarios[f"t={threshold}"].analyses["x"].estimands
        assert (first.responder.threshold, first.responder.cut) == (threshold, "threshold")
        assert second.responder.cut == "midway"
