import gzip
import json
import lzma
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from tests.ingest.readers.writers import WRITERS, dataset_json
from tests.ingest.samples import LONG, ONE_ROW, contents, from_file, from_frame, sample
from trialgap.core.errors import ConfigError, DataError
from trialgap.ingest.readers import packed


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_same_bits(tmp_path, kind):
    frame, outcome = sample()
    if kind == "xlsx":  # openpyxl writes 16 digits.
        frame["score"], outcome = frame["score"].round(12), outcome.round(12)
    WRITERS[kind](frame, tmp_path / f"trial.{kind}")
    trial = from_file(tmp_path / f"trial.{kind}", **LONG)
    assert trial.outcome.tobytes() == outcome.tobytes()
    assert trial.outcome[0, 0] == 0.0
    assert contents(trial) == contents(from_frame(frame, **LONG))


@pytest.mark.parametrize(
    "kind",
    ["csv.gz", "csv.zip", "parquet", "v5.xpt", "dta", "sav", "xlsx", "json", "ndjson", "rds"],
)
def test_a_file_cut_short_is_refused(tmp_path, kind):
    path = tmp_path / f"trial.{kind}"
    WRITERS[kind](sample()[0], path)
    path.write_bytes(path.read_bytes()[:-101])
    with pytest.raises(DataError, match=f"trial.{kind}"):
        from_file(path, **LONG)


def test_contents_decide_the_format_not_the_name(tmp_path):
    frame, _ = sample()
    frame.to_parquet(tmp_path / "trial.csv")
    assert contents(from_file(tmp_path / "trial.csv", **LONG)) == contents(
        from_frame(frame, **LONG)
    )


def test_transport_file_with_two_data_sets_is_refused(tmp_path):
    path = tmp_path / "two.xpt"
    WRITERS["v5.xpt"](sample()[0], path)
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    with pytest.raises(DataError, match="several data sets"):
        from_file(path, **LONG)


def test_transport_file_in_a_windows_code_page(tmp_path):
    path = tmp_path / "trial.xpt"
    WRITERS["v5.xpt"](sample()[0], path)
    path.write_bytes(path.read_bytes().replace("Médicament".encode(), b"M\xe9dicament "))
    assert from_file(path, **LONG).arms == ("Placebo", "Médicament")
    assert from_file(path, **LONG, encoding="latin1").remarks == ()


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
@pytest.mark.parametrize("control", ["Placebo", 2])
def test_value_labels_name_arms_and_order_visits(tmp_path, write, control):
    frame = pd.DataFrame(
        {"id": [1, 1, 2, 2], "arm": [1, 1, 2, 2], "visit": [1, 2, 1, 2], "y": [1, 2, 2, 1]}
    )
    labels = {
        "arm": {1: "Drug", 2: "Placebo"},
        "visit": {1: "Midway", 2: "End"},
        "y": {1: "Mild", 2: "Severe"},
    }
    write(frame, tmp_path / "trial", variable_value_labels=labels)
    keys = {**ONE_ROW, "subject": "id", "visit": "visit", "control": control}
    trial = from_file(tmp_path / "trial", **keys)
    assert (trial.arms, trial.visits) == (("Placebo", "Drug"), ("Midway", "End"))
    assert trial.outcome.tolist() == [[1, 2], [2, 1]]
    for success in ("mild", 1):
        binary = from_file(tmp_path / "trial", **keys, success=success)
        assert binary.outcome.tolist() == [[1, 0], [0, 1]]


def test_a_code_labelled_as_missing_is_not_a_score(tmp_path):
    frame = pd.DataFrame({"arm": ["A", "B", "B"], "y": [1, 2, 99]})
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels={"y": {99: "Not done"}})
    with pytest.raises(DataError, match="99 is labelled 'Not done'"):
        from_file(tmp_path / "a.sav", **ONE_ROW)
    for code in (99, "not done"):
        assert from_file(tmp_path / "a.sav", **ONE_ROW, missing_values=code).observed.sum() == 2
    assert from_file(tmp_path / "a.sav", **ONE_ROW, verbatim="y").outcome.max() == 99


def test_single_precision_reads_as_the_typed_decimal(tmp_path):
    frame = pd.DataFrame({"arm": list("ABB"), "y": np.array([0.1, 2.7, np.nan], np.float32)})
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_stata(tmp_path / "a.dta", write_index=False)
    trials = [from_file(tmp_path / name, **ONE_ROW) for name in ("a.parquet", "a.dta")]
    for trial in [*trials, from_frame(frame, **ONE_ROW)]:
        np.testing.assert_array_equal(trial.outcome.ravel(), [0.1, 2.7, np.nan])


def test_frames_with_an_index_nullable_types_and_long_ids():
    frame = pd.DataFrame(
        {
            "id": [2**60, 2**60 + 1, 3],
            "arm": pd.Categorical(["A", "B", "B"]),
            "y": pd.array([True, None, False], dtype="boolean"),
            "notes": [[1], {"a": 1}, pd.NA],
        }
    ).set_index("id")
    trial = from_frame(frame, **ONE_ROW, subject="id", success=True)
    assert trial.subjects == ("3", str(2**60), str(2**60 + 1))
    np.testing.assert_array_equal(trial.outcome.ravel(), [0, 1, np.nan])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_sheet_is_found_by_its_columns_or_asked_for(tmp_path):
    rows = [["arm", "y"], ["A", 1], ["B", 2]]
    path = workbook(tmp_path / "a.xlsx", notes=[["Codes", "Meaning"]], data=rows)
    assert from_file(path, **ONE_ROW).outcome.tolist() == [[1], [2]]
    path = workbook(tmp_path / "b.xlsx", old=rows, new=[*rows, ["B", 3]])
    with pytest.raises(ConfigError, match=r"'old', 'new'.*`sheet`"):
        from_file(path, **ONE_ROW)
    assert len(from_file(path, **ONE_ROW, sheet="new").subjects) == 3


@pytest.mark.parametrize(("cell", "shown"), [("#DIV/0!", "#DIV/0!"), ("=1+1", "no saved result")])
def test_excel_errors_do_not_pass_for_missing(tmp_path, cell, shown):
    rows = [["Title"], [], ["arm", "y"], ["A", 1], ["B", "#N/A"], ["B", cell]]
    with pytest.raises(DataError, match=f"row 6: column 'y' holds .*{shown}"):
        from_file(workbook(tmp_path / "a.xlsx", data=rows), **ONE_ROW)


def test_unreadable_files(tmp_path):
    with pytest.raises(DataError, match=r"absent\.csv: No such file"):
        from_file(tmp_path / "absent.csv", **ONE_ROW)
    cases = {b"": "is empty", b"arm,y\n": "no rows", b"\x89PNG\0\0\1\2": "known format"}
    for data, message in cases.items():
        (tmp_path / "a").write_bytes(data)
        with pytest.raises(DataError, match=message):
            from_file(tmp_path / "a", **ONE_ROW)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_file_size_limit(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(packed, "MAX_FILE_BYTES", 500)
    (tmp_path / "a").write_bytes(pack(b"arm,y\n" + b"A,1\nB,2\n" * 100))
    with pytest.raises(DataError, match="larger than the limit"):
        from_file(tmp_path / "a", **ONE_ROW)


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


@pytest.mark.parametrize("kind", ["gzip", "xz", "zip"])
def test_an_oversized_file_is_refused_without_holding_it(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(packed, "MAX_FILE_BYTES", 20_000_000)
    path, data = tmp_path / "a", b"X\n" + bytes(21_000_000)
    if kind == "zip":
        zipped(path, a=data)
    else:
        path.write_bytes(gzip.compress(data) if kind == "gzip" else lzma.compress(data, preset=0))
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match="larger than the limit"):
            from_file(path, **ONE_ROW)
        assert tracemalloc.get_traced_memory()[1] < 8_000_000
    finally:
        tracemalloc.stop()


def test_a_zip_of_several_tables_needs_sheet(tmp_path):
    members = {"d/": "", "d/a.csv": "arm,y\nA,1\nB,2", "__MACOSX/d/._a.csv": "\0"}
    assert from_file(zipped(tmp_path / "a", **members), **ONE_ROW).outcome.sum() == 3
    path = zipped(tmp_path / "b", **members, other="arm,y\nA,5\nB,6")
    with pytest.raises(ConfigError, match=r"'d/a.csv', 'other'.*`sheet`"):
        from_file(path, **ONE_ROW)
    assert from_file(path, **ONE_ROW, sheet="other").outcome.sum() == 11


def test_dataset_json_is_held_to_its_own_description(tmp_path):
    path, whole = tmp_path / "a", dataset_json(pd.DataFrame({"arm": ["A", "B"], "y": [1, 2]}))
    faults = {
        "its `records` says 3": whole | {"records": 3},
        "row 2: this is not a list of 2": whole | {"rows": [["A", 1], ["B"]]},
        "not CDISC Dataset-JSON": [{"arm": "A", "y": 1}],
        "null for a missing value": whole | {"rows": [["A", 1], ["B", np.nan]]},
    }
    for message, document in faults.items():
        path.write_text(json.dumps(document))
        with pytest.raises(DataError, match=message):
            from_file(path, **ONE_ROW)
    path.write_text(json.dumps(dict(reversed(whole.items()))), encoding="utf-16")
    assert from_file(path, **ONE_ROW).outcome.tolist() == [[1], [2]]


@pytest.mark.parametrize("kind", ["v5.xpt", "old.dta"])
@pytest.mark.parametrize(
    ("encoding", "arms"), [("cp932", ("プラセボ", "実薬")), ("cp1251", ("Плацебо", "Препарат"))]
)
def test_the_plans_words_reveal_an_unrecorded_code_page(tmp_path, kind, encoding, arms):
    path = tmp_path / "a"
    WRITERS[kind](pd.DataFrame({"arm": ["a" * 16, "b" * 16], "y": [1, 2]}), path)
    for letter, arm in zip((b"a", b"b"), arms, strict=True):
        path.write_bytes(path.read_bytes().replace(letter * 16, arm.encode(encoding).ljust(16)))
    keys = ONE_ROW | {"control": arms[0]}
    assert from_file(path, **keys).arms == from_file(path, **keys, encoding=encoding).arms == arms
    with pytest.raises(DataError, match="not utf-8"):
        from_file(path, **keys, encoding="utf-8")


def test_text_cut_in_mid_character_leaves_the_rest_sound(tmp_path):
    path = tmp_path / "a"
    WRITERS["v5.xpt"](pd.DataFrame({"arm": ["A", "Bé"], "y": 1, "note": "cutxx"}), path)
    path.write_bytes(path.read_bytes().replace(b"xx", "薬".encode()[:2]))
    assert from_file(path, **ONE_ROW).arms == ("A", "Bé")


def test_spss_exports_null_for_missing(tmp_path):
    rows = [["arm", "y"], ["A", 1], ["B", "#NULL!"]]
    assert from_file(workbook(tmp_path / "a.xlsx", data=rows), **ONE_ROW).observed.sum() == 1


def test_a_key_without_effect_is_noted(tmp_path):
    WRITERS["parquet"](
        sample()[0].drop(columns=["site"]).assign(id=np.arange(24) // 3), tmp_path / "a"
    )
    remarks = " ".join(from_file(tmp_path / "a", **LONG, encoding="cp1250", decimal=",").remarks)
    assert "`encoding` has no effect" in remarks
    assert "`decimal` has no effect" in remarks


def test_reading_csv_loads_no_table_library(tmp_path):
    (tmp_path / "a.csv").write_text("arm,y\nA,1\nB,2\n")
    code = (
        "import sys, pathlib; from trialgap.ingest import load_trial;"
        "from trialgap.config.trial_settings import TrialSettings;"
        f"load_trial(TrialSettings(path='a.csv', **{ONE_ROW}), pathlib.Path());"
        "assert not {'pandas', 'pyarrow', 'pyreadstat'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
