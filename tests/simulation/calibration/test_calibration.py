"""The calibration table, against what theory says of each method."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import trialgap
from tests.simulation.calibration.trials import calibrated, longitudinal, metric
from tests.support import finished, make_trial, run_command
from trialgap.config.analyses import settings_classes
from trialgap.core.trial import SUCCESS_AT_BASELINE, Column
from trialgap.pipeline.schedule import load_schedule
from trialgap.reporting.panels import calibration_results as panel
from trialgap.simulation.calibration.experiments import calibrate
from trialgap.simulation.calibration.premises import PREMISES

CONTRACT = ["analysis", "assumption", "estimand", "arm", "versus", "metric", "value", "mc_se"]
METRICS = ["bias", "coverage", "variance_ratio", "type_1_error", "power"]

FEW = {"covariates": ["x"], "bootstrap": 20}
BOTH = {
    "complete_case": {"bootstrap": 2},
    "locf": {"covariates": ["x"]},
    "bocf": {"covariates": ["x"]},
    "ancova": FEW,
    "change_score": {"bootstrap": 2},
    "koch": FEW,
    "tsiatis": FEW,
    "empirical_likelihood": {"outcome_models": [["x"], ["x", "z"]], "bootstrap": 20},
    "nonignorable": FEW | {"gamma": 0.5, "gamma_grid": [0, 1]},
    "multiple_imputation": {"covariates": ["x"], "imputations": 5, "tipping_point": True},
}
CONTINUOUS = {
    "mmrm": {"covariates": ["x"], "ls_means": "equal"},
    "distributional": FEW | {"imputations": 5, "estimands": ["mean", "distribution"]},
    "conditional_mean": FEW | {"resampling": "bootstrap"},
}
BINARY = {"best_case": {}, "worst_case": {}, "two_stage": {"models": 5, "earlier_visits": False}}


def with_last_values_carried(trial):
    carried = np.zeros_like(trial.observed)
    carried[::10, -1] = trial.observed[::10, -1]
    return replace(trial, carried_forward=carried)


def test_no_method_is_left_out():
    """Counts and times have their own tests, which need the premises that are checked here."""
    classes = settings_classes()
    for kind, names in (("continuous", CONTINUOUS), ("binary", BINARY)):
        assert {*BOTH, *names} == {name for name in classes if kind in classes[name].modules}
    assert {module for one in classes.values() for module in one.modules.values()} == set(PREMISES)


@pytest.mark.parametrize("carried", [False, True], ids=["as measured", "some carried forward"])
@pytest.mark.parametrize(
    ("binary", "method"),
    [(False, name) for name in BOTH | CONTINUOUS] + [(True, name) for name in BOTH | BINARY],
)
def test_every_method_gives_one_row_per_metric(binary, method, carried):
    settings = (BOTH | CONTINUOUS | BINARY)[method]
    trial = longitudinal(150, binary=binary)
    if carried:
        trial = with_last_values_carried(trial)
    if binary:
        trial.columns[SUCCESS_AT_BASELINE] = Column(1.0 * (trial.column("x").values > 0))
    table, _ = calibrated(trial, 3, method=method, **settings)
    assert list(table)[:7] == CONTRACT[1:]
    assert np.isfinite([metric(table, name).value for name in METRICS]).all()
    assert metric(table, "type_1_error").truth == pytest.approx(0, abs=1e-4)


def test_values_carried_in_the_file_change_only_the_label_of_their_visit():
    trial, keys = longitudinal(80), {"method": "mmrm", "at": "all"}
    plain, _ = calibrated(trial, 3, **keys)
    marked, _ = calibrated(with_last_values_carried(trial), 3, **keys)
    labels = np.where(plain.visit == trial.visits[-1], "carried_forward", "mar")
    assert set(labels) == {"carried_forward", "mar"}
    pd.testing.assert_frame_equal(marked, plain.assign(assumption=labels))


def test_t_test_of_complete_data_has_its_level_coverage_and_power():
    rng, arm = np.random.default_rng(2), np.repeat([0, 1], 30)
    noise = np.tile(stats.zscore(rng.standard_normal(30), ddof=1), 2)
    table, _ = calibrated(
        make_trial(0.5 * arm + noise, arm), 2000, method="complete_case", bootstrap=2
    )
    power = stats.nct.sf(stats.t.isf(0.025, 58), 58, 0.5 * np.sqrt(15))
    for name, expected in zip(METRICS, [0, 0.95, 1, 0.025, power], strict=True):
        row = metric(table, name)
        assert row.value == pytest.approx(expected, abs=3.5 * row.mc_se), name
    assert metric(table, "bias").truth == pytest.approx(0.5)
    assert metric(table, "bias").mc_se == pytest.approx(np.sqrt(2 / 30 / 2000), rel=0.05)


def test_under_jump_to_reference_only_rubins_variance_is_too_large():
    trial, settings = longitudinal(dropout=-1.0), {"assumptions": "jump_to_reference"}
    rubin, _ = calibrated(trial, 100, method="multiple_imputation", imputations=20, **settings)
    weighted, _ = calibrated(
        trial, 100, method="distributional", imputations="exact", bootstrap=50, **settings
    )
    for name in ("variance_ratio", "variance_ratio_under_null"):
        assert metric(rubin, name).value > 2
        row = metric(weighted, name)
        assert row.value == pytest.approx(1, abs=3.5 * row.mc_se)


def test_excess_type_1_error_is_a_warning_in_the_panel():
    """A pooled variance is too small when the smaller arm varies more."""
    rng, arm = np.random.default_rng(3), np.repeat([0, 1], [80, 10])
    trial = make_trial(rng.normal(0, 1 + 4 * arm), arm)
    view = finished(trial, method="ancova", bootstrap=2, calibrate={"replicates": 100})
    output = calibrate(view)
    assert any(note.warning and "exceeds its level" in note.text for note in output.notes)
    assert any(note.warning and "held the true value in only" in note.text for note in output.notes)
    heading, verdict, tests, estimates, _ = panel.build(replace(view, earlier=output))
    assert "Can I trust" in heading.text
    assert verdict.warning
    assert len(tests.rows) == len(estimates.rows) == 1


def test_the_panel_shows_a_difference_of_rates_in_percentage_points():
    outcome = np.repeat([1.0, 0, 1, 0], [20, 30, 35, 15])
    trial = make_trial(outcome, np.repeat([0, 1], 50), binary=True)
    test = {"type": "non_inferiority", "margin": 0.1}
    view = finished(trial, method="complete_case", tests=[test], calibrate={"replicates": 20})
    *_, tests, estimates, _ = panel.build(replace(view, earlier=calibrate(view)))
    assert tests.rows[0][4].endswith("margin 10\xa0percentage points")
    truth, unit = estimates.rows[0][4].split("\xa0")
    assert (float(truth), unit) == (pytest.approx(30, abs=1), "percentage points")


def test_failed_replicates_are_counted_and_explained():
    outcome = [1, 2, 4, *[np.nan] * 5, *range(8)]
    trial = make_trial(outcome, np.repeat([0, 1], 8))
    table, notes = calibrated(trial, 200, method="complete_case", bootstrap=2)
    failed = metric(table, "failed_replicates")
    expected = 200 * stats.binom.cdf(1, 8, 3 / 8)
    assert failed.value == pytest.approx(expected, abs=3.5 * failed.mc_se)
    assert metric(table, "bias").failed == failed.value
    assert any(note.warning and "of 400 simulated trials" in note.text for note in notes)


def test_margin_beyond_the_outcomes_range_is_reported_as_unchecked():
    trial = make_trial(np.tile(np.arange(40) < 4, 2), np.repeat([0, 1], 40), binary=True)
    tests = [{"type": "non_inferiority", "margin": 0.3}]
    view = finished(trial, method="worst_case", tests=tests, calibrate={"replicates": 5})
    output = calibrate(view)
    assert np.isnan(metric(pd.DataFrame(output.tables["calibration"]), "type_1_error").value)
    assert any(note.warning and "unchecked" in note.text for note in output.notes)
    assert "–" in panel.build(replace(view, earlier=output))[2].rows[0]


def test_units_of_the_outcome_do_not_matter():
    trial = longitudinal()
    tables = [
        calibrated(replace(trial, outcome=shift + scale * trial.outcome), 10, method="mmrm")[0]
        for shift, scale in ((0, 1), (5000, 100))
    ]
    scales = np.where(tables[0].metric.str.startswith("bias"), 100, 1)
    assert tables[1].value.to_numpy() == pytest.approx(tables[0].value * scales, rel=1e-4)


def write_plan(folder, **calibration):
    trial = longitudinal(30)
    data = pd.DataFrame(trial.outcome, columns=["y1", "y2", "y3"]).assign(arm=trial.arm)
    data.round(3).to_csv(folder / "data.csv", index=False)
    plan = {
        "trials": {
            "t": {"path": "data.csv", "arm": "arm", "control": 0, "outcome": list(data)[:3]}
        },
        "analyses": {"a": {"method": "mmrm", "calibrate": calibration}},
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(plan))
    return plan


def test_sharded_pipeline_gives_the_numbers_of_the_python_api(tmp_path):
    plan = write_plan(tmp_path, replicates=7, per_shard=4)
    result = run_command("run", tmp_path / "config.yaml", "--cores", 1)
    assert result.returncode == 0, result.stderr
    assert "Type I error" in result.stdout
    assert "Can I trust this p-value" in (tmp_path / "reports/report.html").read_text("utf-8")
    assert list(pd.read_csv(tmp_path / "reports/calibration.csv"))[:8] == CONTRACT
    stored = pd.read_parquet(tmp_path / "reports/calibration.parquet")
    data = pd.read_csv(tmp_path / "data.csv")
    in_memory = trialgap.analyse(data, plan["trials"]["t"], plan["analyses"]).calibration
    columns = [*CONTRACT, "truth"]
    pd.testing.assert_frame_equal(stored[columns], in_memory[columns], check_exact=True)


def test_more_replicates_rerun_only_the_new_shards_and_the_summaries(tmp_path):
    def digests(replicates):
        write_plan(tmp_path, replicates=replicates, per_shard=4)
        return {(j.title, j.digest) for j in load_schedule(tmp_path / "config.yaml").jobs.values()}

    changed = {title for title, _ in digests(8) - digests(4)}
    assert changed == {"replicate a 5-8", "calibrate a", "draw a", "report"}
