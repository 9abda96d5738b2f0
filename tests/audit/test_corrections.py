"""The rule for older archives, with made-up corrections.

A forged copy of today's archive stands for one whose software computed something else.
"""

import json
import re
import runpy
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from tests.audit.forgery import OLDER, edited_csv, files_in, forged, scaled
from trialgap.audit import archive_contents, corrections, replay
from trialgap.audit.plan_parts import Part
from trialgap.audit.reading import open_archive
from trialgap.audit.rerun import prepare, run
from trialgap.audit.revisions import (
    ESTIMATES,
    INTERVALS,
    ROWS,
    STANDARD_ERRORS,
    ChangedDefault,
    Correction,
)
from trialgap.audit.writing import write_archive
from trialgap.config.analyses import settings_classes

pytestmark = pytest.mark.xdist_group("audit")

DOCS = Path(__file__).resolve().parents[2] / "docs"
IMPUTED, COMPLETERS = Part("analysis", "imputed"), Part("analysis", "completers")
NARROW = Correction(
    name="narrow",
    methods=("multiple_imputation",),
    wrong="Standard errors were too small.",
    affects="Everyone.",
    moves=STANDARD_ERRORS,
    step="estimate",
)
FEWER = ChangedDefault(
    name="fewer", methods=("multiple_imputation",), key="imputations", old=5, why="Noise."
)


@pytest.fixture
def listed(monkeypatch):
    def only(*entries):
        for name, kind in (("CORRECTIONS", Correction), ("CHANGED_DEFAULTS", ChangedDefault)):
            monkeypatch.setattr(corrections, name, [e for e in entries if isinstance(e, kind)])

    return only


def cells(study, table, column, where, value="0.125"):
    def edit(rows):
        assert rows.eval(where).any()
        return rows.assign(**{column: rows[column].mask(rows.eval(where), value)})

    return edited_csv(study.full, f"reports/{table}.csv", edit)


def older_se(study):
    return OLDER | cells(study, "estimates", "se", "analysis == 'imputed'")


@pytest.mark.parametrize("kind", ["full", "private"])
def test_a_listed_difference_is_attributed(study, findings, listed, kind):
    listed(NARROW)
    found = findings(older_se(study), getattr(study, kind))
    assert found.failures == []
    assert [*found.corrected] == [IMPUTED]
    assert [change.column for _, change in found.corrected[IMPUTED].changes] == ["se"] * 3


@pytest.mark.parametrize(
    ("entry", "failures"),
    [
        (replace(NARROW, methods=("two_stage",)), 3),
        (replace(NARROW, moves=INTERVALS), 3),
        (replace(NARROW, step="calibrate"), 3),
        (replace(NARROW, applies=lambda case: case.trial.binary), 3),
        (replace(NARROW, applies=lambda case: case.trial.visits == ("early", "late")), 0),
        (replace(NARROW, applies=lambda case: case.settings["imputations"] > 5), 3),
        (replace(NARROW, applies=lambda case: case.trial_settings["control"] == "No"), 0),
        (replace(NARROW, rows=lambda case, row: row["versus"] == "No"), 2),
        (replace(NARROW, rows=lambda case, row: row["table"] == "tests"), 3),
        (replace(NARROW, rows=lambda case, row: float(row["no such column"]) > 0), 3),
    ],
)
def test_an_entry_covers_only_what_its_tests_say(study, findings, listed, entry, failures):
    listed(entry)
    assert len(findings(older_se(study)).failures) == failures


@pytest.mark.parametrize(
    ("table", "column", "where"),
    [
        ("estimates", "estimate", "analysis == 'imputed'"),
        ("estimates", "se", "analysis == 'completers'"),
        ("tests", "margin", "analysis == 'imputed'"),
        ("calibration", "value", "metric == 'coverage'"),
        ("simulation", "value", "metric == 'mean_se'"),
    ],
)
def test_a_forgery_beside_a_correction_fails(study, findings, listed, table, column, where):
    listed(NARROW)
    found = findings(older_se(study) | cells(study, table, column, where))
    assert found.failures
    assert all(f"{table}.csv" in line and f"{column} 0.125 -> " in line for line in found.failures)


def test_forged_settings_bring_no_analysis_under_an_entry(study, findings, listed):
    listed(NARROW)
    settings = files_in(study.full)["settings.json"]
    changes = {"settings.json": settings.replace(b"complete_case", b"multiple_imputation")}
    changes |= cells(study, "estimates", "se", "analysis == 'completers'")
    assert len(findings(OLDER | changes).failures) == 3


def test_an_archive_made_after_a_correction_is_not_excused(study, findings, listed, tmp_path):
    listed(NARROW, FEWER)
    later = tmp_path / "later.zip"
    write_archive(archive_contents.gather(study.plan, "small", with_data=True), later)
    recorded = json.loads(files_in(later)["manifest.json"])
    assert (recorded["corrections"], recorded["changed_defaults"]) == (["narrow"], ["fewer"])
    assert len(findings(older_se(study), later).failures) == 3
    same_software = cells(study, "estimates", "se", "analysis == 'imputed'")
    assert len(findings(same_software, later, corrections=[]).failures) == 3
    listed()
    assert "lacks ('fewer', 'narrow'); upgrade" in findings(OLDER, later).notes[0]


def test_stored_outputs_are_covered_from_the_step_on(study, findings, listed):
    listed(NARROW)
    folder = "results/analyses/imputed"
    early = scaled(study.full, f"{folder}/fit/coefficients.parquet", "value", 2)
    late = scaled(study.full, f"{folder}/estimate/arm_estimates.parquet", "value", 2)
    late |= scaled(study.full, f"{folder}/test/tipping_map.parquet", "statistic", 2)
    (failure,) = findings(OLDER | early | late).failures
    assert failure.startswith(f"{folder}/fit/coefficients.parquet")
    estimates = scaled(study.full, f"{folder}/test/estimates.parquet", "estimate", 2)
    assert len(findings(OLDER | estimates).failures) == 3


@pytest.mark.parametrize(("estimand", "passes"), [("mean", True), ("responder", False)])
def test_a_tipping_map_is_judged_by_the_labels_of_its_test(
    study, findings, listed, estimand, passes
):
    listed(replace(NARROW, rows=lambda case, row: row["estimand"] == estimand))
    name = "results/analyses/imputed/test/tipping_map.parquet"
    assert (findings(OLDER | scaled(study.full, name, "p_value", 0.5)).failures == []) == passes


@pytest.mark.parametrize(
    ("table", "where", "passes"),
    [
        ("simulation", "analysis == 'plain' and metric == 'mean_se'", True),
        ("simulation", "analysis == 'plain' and metric == 'mean_estimate'", False),
        ("simulation", "analysis == 'fitted' and metric == 'mean_se'", False),
        ("calibration", "metric == 'variance_ratio_under_null'", True),
        ("calibration", "metric == 'type_1_error'", True),
        ("calibration", "metric == 'bias'", False),
    ],
)
def test_metrics_follow_the_columns_that_they_come_from(
    study, findings, listed, table, where, passes
):
    listed(replace(NARROW, methods=("complete_case",), applies=lambda case: not case.trial.binary))
    assert (findings(OLDER | cells(study, table, "value", where)).failures == []) == passes


def test_replicates_of_a_simulations_other_analyses_are_still_compared(study, findings, listed):
    name = "results/simulations/tiny/shards/1-3/values.parquet"
    changes = OLDER | scaled(study.full, name, "se", 2)
    listed(replace(NARROW, methods=("complete_case",)))
    # Two arms and their contrast, in three replicates of the other analysis.
    assert findings(changes).failures == [f"{name}: 9 numbers beyond the tolerance"]
    listed(replace(NARROW, methods=(), applies=lambda case: case.simulated))
    assert findings(changes).failures == []


@pytest.mark.parametrize(("moves", "failures"), [(ROWS, 0), (ESTIMATES, 3)])
def test_rows_go_only_where_an_entry_says_so(study, findings, listed, moves, failures):
    listed(replace(NARROW, moves=moves))
    changes = cells(study, "estimates", "visit", "analysis == 'imputed'", "early")
    assert len(findings(OLDER | changes).failures) == failures


def test_a_relabelled_row_keeps_its_numbers(study, findings, listed):
    listed(replace(NARROW, moves=frozenset({"assumption"})))
    former = "analysis == 'imputed'"
    assert findings(OLDER | cells(study, "estimates", "assumption", former, "old")).failures == []

    def edit(rows):
        rows.loc[rows.eval(former), ["assumption", "se"]] = ["old", "0.125"]
        return rows

    failures = findings(OLDER | edited_csv(study.full, "reports/estimates.csv", edit)).failures
    assert [": se 0.125 -> " in line for line in failures] == [True] * 3


def test_verify_names_the_analysis_with_old_and_new_numbers(
    study, rerun, listed, command, tmp_path, monkeypatch
):
    listed(NARROW)
    monkeypatch.setattr(replay, "replay", lambda archive, *_: replay.compare(archive, rerun))
    result = command("verify", forged(study.full, tmp_path / "a.zip", older_se(study)), "--replay")
    assert result.exit_code == 0
    assert "narrow: Standard errors were too small." in result.stdout
    assert re.search(
        r"CORRECTED: analysis 'imputed', by narrow .*\n"
        r"  estimates \[imputed, mar, mean, late, drug, No.*\]: se 0\.125 -> 0\.\d+\n",
        result.stdout,
    )
    assert "change the results of analysis 'imputed':" in result.stdout
    assert "reproduces" not in result.stdout


def replayed(study, rerun, tmp_path, edits):
    """An older archive with another plan. Jobs that the edits leave alone are not run again."""
    plan = files_in(study.full)["config.yaml"].decode()
    for old, new in edits.items():
        assert old in plan
        plan = plan.replace(old, new)
    changes = OLDER | {"config.yaml": plan.encode()}
    scratch = shutil.copytree(
        rerun.plan.parent, tmp_path / "scratch", ignore=shutil.ignore_patterns("data")
    )
    with open_archive(forged(study.full, tmp_path / "a.zip", changes)) as archive:
        again = run(prepare(archive, scratch, {}), cores=2)

    def compared(more=None):
        with open_archive(
            forged(study.full, tmp_path / "a.zip", changes | (more or {}))
        ) as archive:
            return replay.compare(archive, again)

    return compared


def test_a_refusal_needs_its_correction_and_spares_the_rest(study, rerun, listed, tmp_path):
    edits = {
        "margin: 0.5}": "margin: 0.5, retired: 1}",  # refused when the plan is read
        "fitted: {method: ancova": "fitted: {covariates: gone, method: ancova",  # and by a job
    }
    compared = replayed(study, rerun, tmp_path, edits)
    refused = [line.partition(":")[0] for line in compared().failures]
    assert refused == ["analysis 'imputed' is refused", "simulation 'tiny' is refused"]

    refusing = replace(NARROW, moves=frozenset(), refusal="unknown key 'retired'")
    listed(refusing, replace(refusing, name="gone", refusal="no covariate column 'gone'"))
    found = compared()
    assert found.failures == []
    assert {part.name: [*one.by] for part, one in found.corrected.items()} == {
        "imputed": ["narrow"],
        "tiny": ["gone"],
    }
    assert len(compared(cells(study, "estimates", "se", "analysis == 'completers'")).failures) == 3


def test_a_plan_that_is_refused_whole_is_attributed_too(study, rerun, listed, tmp_path):
    listed(replace(NARROW, refusal="unknown key 'retired'"))
    found = replayed(study, rerun, tmp_path, {"title:": "retired:"})()
    assert found.failures == []
    assert all(corrected.refusal for corrected in found.corrected.values())
    assert len(found.corrected) == 3


def test_a_replay_asks_for_the_old_defaults(study, rerun, listed, tmp_path):
    methods = ("complete_case", "ancova")
    listed(FEWER, replace(FEWER, name="resamples", methods=methods, key="bootstrap", old=10))
    edits = {"    imputations: 5\n": "", ", bootstrap: 10": ""}
    found = replayed(study, rerun, tmp_path, edits)()
    assert (found.failures, found.corrected) == ([], {})
    assert [default.name for default in found.old_defaults] == ["fewer", "resamples"]

    (tmp_path / "later").mkdir()
    later = forged(tmp_path / "a.zip", tmp_path / "b.zip", {}, changed_defaults=["fewer"])
    with open_archive(later) as archive:
        settings = prepare(archive, tmp_path / "later", {}).settings
    assert settings["analyses"]["imputed"]["imputations"] == 100


def test_the_lists_are_well_formed():
    entries = [*corrections.CORRECTIONS, *corrections.CHANGED_DEFAULTS]
    assert len({entry.name for entry in entries}) == len(entries)
    assert {method for entry in entries for method in entry.methods} <= settings_classes().keys()
    assert all(correction.moves or correction.refusal for correction in corrections.CORRECTIONS)
    for default in corrections.CHANGED_DEFAULTS:
        key = "estimands" if default.estimand else default.key
        assert all(key in settings_classes()[method].model_fields for method in default.methods)


def test_the_page_shows_the_lists(listed):
    page = runpy.run_path(str(DOCS / "make_corrections_page.py"))["page"]
    assert (DOCS / "corrections.md").read_text("utf-8") == page(), "run `make docs`"
    listed(NARROW, FEWER)
    assert "| `multiple_imputation` | Standard errors were too small. | Everyone. |" in page()
    assert "| `imputations: 5` | Noise. |" in page()
