"""One rerun, compared with the archive and with forgeries of it."""

import io
import json

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from tests.audit.forgery import files_in, forged
from trialgap.audit import replay
from trialgap.audit.reading import open_archive
from trialgap.audit.rerun import prepare, run

pytestmark = pytest.mark.xdist_group("audit")

OUTCOMES = "results/trials/main/outcomes.parquet"
OLDER = {"source/src/trialgap/api.py": b"# an earlier release"}


@pytest.fixture(scope="module")
def rerun(study, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("scratch")
    with open_archive(study.full) as archive:
        ready = prepare(archive, scratch, {})
    run(ready, cores=2)
    return ready


@pytest.fixture
def findings(study, rerun, tmp_path):
    def of(changes, original=study.full):
        with open_archive(forged(original, tmp_path / "forged.zip", changes)) as archive:
            assert archive.mismatches() == []
            return replay.compare(archive, rerun)

    return of


def edited_parquet(study, name, edit):
    buffer = io.BytesIO()
    pq.write_table(edit(pq.ParquetFile(io.BytesIO(files_in(study.full)[name])).read()), buffer)
    return {name: buffer.getvalue()}


def scaled(study, name, column, factor):
    def edit(table):
        position = table.schema.get_field_index(column)
        return table.set_column(position, column, pc.multiply(table[column], factor))

    return edited_parquet(study, name, edit)


def edited_csv(study, name, edit):
    table = pd.read_csv(io.BytesIO(files_in(study.full)[name]), dtype=str, keep_default_na=False)
    return {name: edit(table).to_csv(index=False).encode()}


@pytest.mark.parametrize("kind", ["full", "private"])
def test_every_number_is_bit_identical(study, findings, kind):
    found = findings({}, getattr(study, kind))
    assert (found.software, found.failures, found.notes) == ([], [], [])
    assert found.results.identical > 80
    assert found.intermediates.identical > 200
    assert "all bit-identical" in str(found.results)


@pytest.mark.parametrize("software", [{}, OLDER], ids=["same", "older"])
def test_a_changed_number_fails_wherever_it_is(study, findings, software):
    found = findings(
        software
        | scaled(study, OUTCOMES, "value", 1.001)
        | scaled(study, "reports/estimates.parquet", "se", 1.00001)
        | edited_csv(study, "reports/tests.csv", lambda table: table.assign(p_value="0.001"))
    )
    failures = "\n".join(found.failures)
    assert f"{OUTCOMES}: 54 numbers beyond the tolerance" in failures
    assert "reports/estimates.parquet: [completers, mcar, mean, late, drug]: se " in failures
    assert "superiority, drug, No]: p_value 0.001 -> 0." in failures


def test_rounding_passes_and_is_reported(study, findings):
    found = findings(
        scaled(study, OUTCOMES, "value", 1 + 1e-12)
        | scaled(study, "reports/estimates.parquet", "se", 1 + 1e-12)
    )
    assert found.failures == []
    assert (found.results.close, found.intermediates.close) == (6, 54)
    assert "6 within a tolerance of 1e-06 relative" in str(found.results)


def test_another_layout_fails_only_with_the_same_software(study, findings):
    changes = {
        **edited_csv(study, "reports/estimates.csv", lambda t: t.drop(columns="se_mc_se")[::-1]),
        **edited_parquet(study, OUTCOMES, lambda t: t.append_column("x", pa.array(range(60)))),
        "results/trials/main/subjects.parquet": None,
        "results/trials/main/retired.parquet": b"not even Parquet",
        "results/trials/main/columns_filled.parquet": b"not even Parquet",
    }
    same, older = findings(changes), findings(changes | OLDER)
    assert len(same.failures) == 5
    assert older.failures == []
    assert set(same.failures) <= set(older.notes)
    assert older.software == ["source files that differ: 'src/trialgap/api.py'"]


def test_an_archived_result_that_is_not_reproduced_always_fails(study, findings):
    def invent(table):
        return pd.concat([table, table[:1].assign(analysis="invented")]).assign(extra="1")

    found = findings(OLDER | edited_csv(study, "reports/tests.csv", invent))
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
    changes = edited_csv(study, "reports/simulation.csv", lambda table: table.assign(value="9"))
    result = command("verify", forged(study.full, tmp_path / "a.zip", changes), "--replay")
    assert result.exit_code == 1
    assert "FAILED: the replay differs" in result.stdout
    assert "reports/simulation.csv: [tiny, " in result.stdout
