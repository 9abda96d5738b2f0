"""One rerun, compared with the archive and with forgeries of it."""

import json

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from tests.audit.forgery import OLDER, edited_csv, edited_parquet, files_in, forged, scaled
from tests.support import run_command
from trialgap.audit import replay

pytestmark = pytest.mark.xdist_group("audit")


@pytest.fixture
def outcomes(study):
    (name,) = (name for name in files_in(study.full) if name.endswith("/outcomes.parquet"))
    return name


@pytest.mark.parametrize("kind", ["full", "private"])
def test_every_number_is_bit_identical(study, findings, kind):
    found = findings({}, getattr(study, kind))
    assert (found.software, found.failures, found.notes) == ([], [], [])
    assert found.results.identical > 80
    assert found.intermediates.identical > 200
    assert "all bit-identical" in str(found.results)


@pytest.mark.parametrize("software", [{}, OLDER], ids=["same", "older"])
def test_a_changed_number_fails_wherever_it_is(study, findings, outcomes, software):
    found = findings(
        software
        | scaled(study.full, outcomes, "value", 1.001)
        | scaled(study.full, "reports/estimates.parquet", "se", 1.00001)
        | edited_csv(study.full, "reports/tests.csv", lambda table: table.assign(p_value="0.001"))
    )
    failures = "\n".join(found.failures)
    assert f"{outcomes}: 54 numbers beyond the tolerance" in failures
    assert "reports/estimates.parquet: [completers, mcar, mean, late, drug]: se " in failures
    assert "superiority, drug, No]: p_value 0.001 -> 0." in failures


def test_rounding_passes_and_is_reported(study, findings, outcomes):
    found = findings(
        scaled(study.full, outcomes, "value", 1 + 1e-12)
        | scaled(study.full, "reports/estimates.parquet", "se", 1 + 1e-12)
    )
    assert found.failures == []
    assert (found.results.close, found.intermediates.close) == (6, 54)
    assert "6 within a tolerance of 1e-06 relative" in str(found.results)


def test_another_layout_fails_only_with_the_same_software(study, findings, outcomes):
    changes = {
        **edited_csv(
            study.full, "reports/estimates.csv", lambda t: t.drop(columns="se_mc_se")[::-1]
        ),
        **edited_parquet(study.full, outcomes, lambda t: t.append_column("x", pa.array(range(60)))),
        outcomes.replace("outcomes", "subjects"): None,
        outcomes.replace("outcomes", "retired"): b"not even Parquet",
        outcomes.replace("outcomes", "columns_filled"): b"not even Parquet",
    }
    same, older = findings(changes), findings(changes | OLDER)
    assert len(same.failures) == 5
    assert older.failures == []
    assert set(same.failures) <= set(older.notes)
    assert older.software == ["source files that differ: 'src/trialgap/api.py'"]


def test_an_archived_result_that_is_not_reproduced_always_fails(study, findings):
    def invent(table):
        return pd.concat([table, table[:1].assign(analysis="invented")]).assign(extra="1")

    found = findings(OLDER | edited_csv(study.full, "reports/tests.csv", invent))
    assert "reports/tests.csv: the replay lacks column extra" in found.failures
    assert any("the replay lacks row [invented" in line for line in found.failures)


def test_an_archive_without_results_does_not_pass(study, findings):
    found = findings(OLDER | {n: None for n in files_in(study.full) if n.startswith("reports/")})
    assert found.failures == ["the archive holds no result to compare"]


def test_a_reworded_report_or_changed_settings_fail(study, findings):
    files = files_in(study.full)
    page = files["reports/report.html"].replace(b"30 subjects", b"300 subjects")
    settings = json.dumps(json.loads(files["settings.json"]) | {"seed": 9}).encode()
    assert findings({"reports/report.html": page, "settings.json": settings}).failures == [
        "settings.json and the plan as read now: seed: 9 -> 1",
        "reports/report.html: its text is not what the results give",
    ]


def test_version_differences_are_reported(study, findings):
    versions = json.loads(files_in(study.full)["versions.json"])
    found = findings({"versions.json": json.dumps(versions | {"numpy": "1.0"}).encode()})
    assert found.software == [f'numpy: "1.0" -> "{versions["numpy"]}"']
    assert found.failures == []


def test_the_command_fails_on_a_difference(study, rerun, command, tmp_path, monkeypatch):
    monkeypatch.setattr(replay, "replay", lambda archive, *_: replay.compare(archive, rerun))
    changes = edited_csv(
        study.full, "reports/simulation.csv", lambda table: table.assign(value="9")
    )
    result = command("verify", forged(study.full, tmp_path / "a.zip", changes), "--replay")
    assert result.exit_code == 1
    assert "FAILED: the replay differs" in result.stdout
    assert "reports/simulation.csv: [tiny, " in result.stdout


def test_a_moved_trial_with_unused_columns_is_still_compared(study, findings, outcomes):
    files, folder = files_in(study.full), outcomes.removesuffix("/outcomes.parquet")

    def moved(factor):
        def edit(table):
            table = table.set_column(2, "value", pc.multiply(table["value"], factor))
            return table.append_column("unused", pa.array([0.5] * 60))

        now = files | edited_parquet(study.full, outcomes, edit)
        inside = {name: content for name, content in now.items() if name.startswith(f"{folder}/")}
        records = [name for name in files if name.endswith("/fit/job.json")]
        return findings(
            OLDER
            | dict.fromkeys(inside)
            | {name.replace(folder, "results/old"): content for name, content in inside.items()}
            | {name: files[name].replace(folder.encode(), b"results/old") for name in records}
        )

    assert moved(1.0).failures == []
    assert moved(1.1).failures == ["results/old/outcomes.parquet: 54 numbers beyond the tolerance"]


def test_a_renamed_file_is_still_compared(study, findings):
    (name,) = (name for name in files_in(study.full) if name.endswith("/imputed.parquet"))
    former = f"{name.rpartition('/')[0]}/imputed_formerly.parquet"

    def renamed(factor):
        content = scaled(study.full, name, "value", factor)[name]
        return findings(OLDER | {name: None, former: content})

    assert (renamed(1.0).failures, renamed(1.0).notes) == (
        [],
        ["the report's text was not compared"],
    )
    assert renamed(1.1).failures[0].startswith(f"{former}: ")


def test_a_record_with_fewer_fields_is_still_compared(study, findings):
    name = "results/analyses/imputed/estimate/arm_estimates.parquet"

    def shortened(factor):
        def edit(table):
            table = table.filter(pc.not_equal(table["field"], table["field"][0]))
            values = pc.multiply(table["value"], factor)
            return table.drop_columns("value").append_column("value", values)

        return findings(OLDER | edited_parquet(study.full, name, edit))

    assert shortened(1.0).failures == []
    assert shortened(1.1).failures[0].startswith(f"{name}: ")


def test_a_tipping_point_is_compared_by_its_labels_whatever_the_columns(study, findings):
    def edit(table):
        table = table.drop_columns(["planned", "searched_to"]).take([1, 0])
        return table.append_column("searched_to", pa.array([99.0, 99.0]))

    name = "results/analyses/imputed/test/tipping_points.parquet"
    failures = findings(OLDER | edited_parquet(study.full, name, edit)).failures
    assert len(failures) == 2
    assert all("searched_to 99.0 -> " in line for line in failures)


def test_a_new_archive_with_endpoints_and_covariates_replays_exactly(tmp_path, command):
    rows = [f"{i},{'PE'[i % 2]},{i % 7},{i % 5}" for i in range(20)]
    (tmp_path / "d.csv").write_text("\n".join(["id,arm,x,early", *rows]))
    (tmp_path / "plan.yaml").write_text(
        "trials:\n"
        "  t: {path: d.csv, subject: id, arm: arm, control: P,\n"
        "      endpoints: {soon: {outcome: early}, unused: {path: absent.csv, outcome: y}}}\n"
        "analyses: {a: {endpoint: soon, method: ancova, covariates: x, bootstrap: 10}}\n"
    )
    assert run_command("archive", tmp_path / "plan.yaml", "-o", tmp_path / "a.zip").returncode == 0
    result = command("verify", tmp_path / "a.zip", "--replay")
    assert result.exit_code == 0, result.stdout
    assert "For information" not in result.stdout
