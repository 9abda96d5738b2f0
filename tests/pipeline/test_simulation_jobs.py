import pytest

from tests.simulation.plans import raw_plan
from trialgap.config.plan import Plan
from trialgap.config.study_settings import Template
from trialgap.pipeline.simulation_jobs import simulation_jobs

NAMED = {"truths": [{"value": "$truth"}]}


def jobs(changes):
    """The one shard, and the summary."""
    return list(simulation_jobs(Plan.model_validate(raw_plan(**changes)), None))


@pytest.mark.parametrize(
    "with_truth",
    [
        lambda value: {"truths": [{"value": value}]},
        lambda value: NAMED | {"parameters": {"n": 20, "truth": value}},
        lambda value: NAMED | {"grid": {"case": {"only": {"effect": 1, "truth": value}}}},
    ],
)
def test_another_truth_reruns_the_summary_and_no_shard(with_truth):
    (shard, summary), (new_shard, new_summary) = jobs(with_truth(1)), jobs(with_truth(2))
    assert shard.digest == new_shard.digest
    assert summary.digest != new_summary.digest


@pytest.mark.parametrize(
    "changes",
    [
        {},
        NAMED | {"grid": {"effect": [0, 1], "truth": [0, 1]}},
        NAMED | {"grid": {"size": [1, 2], "case": {"only": {"effect": "$size", "truth": 1}}}},
    ],
)
def test_a_shard_has_the_plans_trials_and_analyses(changes):
    in_shard, planned = (
        {label: (one.trial, one.analyses) for label, one in template.scenarios().items()}
        for template in (Template(**job.settings["simulation"]) for job in jobs(changes))
    )
    assert in_shard == planned
