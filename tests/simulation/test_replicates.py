from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from tests.simulation.plans import TRIAL, simulation
from trialgap.analysis.whole_analysis import run_analysis
from trialgap.pipeline.stored_findings import read_findings, write_findings
from trialgap.simulation import replicates
from trialgap.simulation.findings import combined, readings
from trialgap.simulation.generator import draw_trial
from trialgap.simulation.replicates import Experiment

IMPUTED = {"method": "distributional", "covariates": "X", "imputations": 5, "bootstrap": 20}
ANALYSES = {
    "imputed": IMPUTED,
    "shifted": IMPUTED | {"delta": {"drug": 1}},
    "margin": IMPUTED | {"tests": [{"type": "non_inferiority", "margin": 1}]},
    "model": {"method": "mmrm"},
}
KERNEL = {"method": "nonignorable", "fit": "kernel", "variance": "bootstrap", "bootstrap": 20}
KNOWN = KERNEL | {"covariates": "X", "gamma": 0.1}
RESAMPLED = {
    "ipw": KNOWN,
    "aipw": KNOWN | {"estimator": "aipw"},
    "other gamma": KNOWN | {"gamma": -0.2},
    "other bandwidth": KNOWN | {"bandwidth": 2},
    "more resamples": KNOWN | {"bootstrap": 30},
    "jackknife": KNOWN | {"variance": "jackknife"},
    "koch": {"method": "koch", "covariates": "X", "bootstrap": 20},
    "in strata": {"method": "koch", "covariates": "X", "bootstrap": 20, "strata": "S"},
}


def experiment(rate=0.2, **changes):
    variables = [*TRIAL["variables"], {"name": "S", "law": "bernoulli", "mean": 0.5}]
    trial = TRIAL | {"variables": variables, "missing": [{"rate": rate}]}
    study = simulation(trial=trial, **changes)
    scenario = study.scenarios()["effect=1.5"]
    return Experiment("study", "one", 3, partial(draw_trial, scenario.trial), scenario.analyses)


def assert_same(found, expected):
    assert found.failures == expected.failures
    np.testing.assert_equal(dict(found.values), dict(expected.values))


@pytest.mark.parametrize("analyses", [ANALYSES, RESAMPLED])
def test_a_replicate_gives_what_run_analysis_gives_though_analyses_share_work(analyses):
    planned = experiment(analyses=analyses, parameters={"n": 60})
    expected = {
        series: [[7, *numbers]]
        for name, settings in planned.analyses.items()
        for series, numbers in readings(
            "one", name, run_analysis(replace(planned.context(7), settings=settings))
        )
    }
    found = planned.run([7]).values
    assert found.keys() == expected.keys()
    for series, values in found.items():  # Without Monte Carlo errors, sums run in another order.
        np.testing.assert_allclose(values, expected[series], rtol=1e-12)


def test_sharding_and_storage_change_nothing(tmp_path):
    planned = experiment(rate=0.5, parameters={"n": 5})
    blocks = [range(1, 2), range(2, 19), range(19, 31)]
    for block in reversed(blocks):
        (tmp_path / str(block.start)).mkdir()
        write_findings(planned.run(block), tmp_path / str(block.start))
    whole = planned.run(range(1, 31))
    assert 0 < len(whole.failures) < 30
    assert_same(read_findings(tmp_path / str(block.start) for block in blocks), whole)


def test_trials_that_are_solved_together_do_not_affect_each_other():
    estimated = KERNEL | {"instruments": "X", "tolerated_failures": 0.2}
    planned = experiment(analyses={"estimated": estimated})
    together = planned.run(range(12))
    assert 0 < len(together.failures) < 12
    assert_same(combined(planned.run([one]) for one in range(12)), together)


def test_large_trials_are_not_held_in_memory_together(monkeypatch):
    sizes, analyse = [], Experiment._analyse
    monkeypatch.setattr(
        Experiment, "_analyse", lambda self, batch: sizes.append(len(batch)) or analyse(self, batch)
    )
    resampled = {"koch": {"method": "koch", "covariates": "X", "bootstrap": 1000}}
    experiment(analyses=resampled).run(range(4))
    experiment(analyses=resampled, parameters={"n": 800}).run(range(3))
    experiment(analyses={"model": ANALYSES["model"]}, parameters={"n": 15_000}).run(range(3))
    assert sizes == [1, 3, 1, 1, 1, 1, 1, 1]


def test_counting_warnings_changes_no_result_and_no_refusal():
    grid = {"method": "nonignorable", "gamma": 0, "gamma_grid": [0, 3]}
    planned = experiment(analyses={"grid": grid, "imputed": IMPUTED})
    quiet, counted = planned.run(range(6)), replace(planned, warnings={"any": " "}).run(range(6))
    assert 0 < len(quiet.failures) < 6
    results = {key: value for key, value in counted.values.items() if key.test != "warning"}
    assert_same(replace(counted, values=results), quiet)


def test_a_shard_in_which_everything_failed_can_be_stored(tmp_path):
    findings = experiment(rate=1).run(range(3))
    assert [failure.replicate for failure in findings.failures] == [0, 1, 2]
    write_findings(findings, tmp_path)
    assert_same(read_findings([tmp_path]), findings)


def test_another_analysis_changes_nothing():
    alone = experiment(analyses={"imputed": IMPUTED}).run(range(2))
    beside = experiment(analyses={"model": ANALYSES["model"], "imputed": IMPUTED}).run(range(2))
    for series, values in alone.values.items():
        np.testing.assert_array_equal(beside.values[series], values)


def test_replicates_scenarios_and_seeds_have_their_own_trials():
    first = experiment()
    others = [replace(first, scenario="two"), replace(first, seed=4), replace(first, study="x")]
    found = combined([first.run([1, 2]), *(other.run([1]) for other in others)])
    effects = [v[:, 1] for series, v in found.values.items() if series.versus and not series.test]
    assert len(set(np.concatenate(effects))) == 5


def test_a_fault_is_not_counted_as_a_failed_replicate(monkeypatch):
    monkeypatch.setattr(replicates, "run_tests", lambda context: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        experiment().run([1])
