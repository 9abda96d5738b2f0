import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from tests.ingest.readers.writers import WRITERS
from tests.ingest.samples import ONE_ROW, from_file, sample
from trialgap.config.trial_settings import Source
from trialgap.core.errors import ConfigError, DataError
from trialgap.ingest.readers import read_table

TWO = pd.DataFrame({"arm": ["A", "B"], "y": [1.0, 2.0]})


def read(path, keep=None, **keys):
    return read_table(Source(path=path.name, **keys), path.parent, keep=keep)


@pytest.mark.parametrize("kind", WRITERS)
def test_only_the_kept_columns_are_read_and_the_rest_are_still_suggested(tmp_path, kind):
    path = tmp_path / f"a.{kind}"
    WRITERS[kind](sample()[0], path)
    table = read(path, ["SCORE", " id", "absent"], where={"sex": "F"}, verbatim="site")
    assert list(table.columns) == ["id", "sex", "score"]
    np.testing.assert_array_equal(table.columns["score"].values, read(path).columns["score"].values)
    for partial in (table, read(path, ["absent"])):
        with pytest.raises(ConfigError, match="Did you mean 'dose'"):
            partial.require("doze", "covariates")


def test_an_unread_column_still_shows_the_decimal_mark(tmp_path):
    (tmp_path / "a").write_text("arm;x;y\nA;0,5;1,234\nB;1;2\n")
    assert read(tmp_path / "a", ["y"]).columns["y"].values.tolist() == [1.234, 2]


def test_a_row_with_only_unread_values_is_counted(tmp_path):
    (tmp_path / "a").write_text("arm,y,note\nA,1,\n,,\n,,checked\nB,2,\n")
    table = read(tmp_path / "a", ["arm", "y"])
    assert table.rows.tolist() == [2, 5]
    assert "skipped 1 row " in table.remarks[0]


@pytest.mark.parametrize("kind", ["v5.xpt", "dta", "sav", "json"])
def test_descriptions_of_columns(tmp_path, kind):
    if kind == "json":
        WRITERS[kind](TWO, tmp_path / "a")
    else:
        write = pyreadstat.write_xport if kind == "v5.xpt" else WRITERS[kind]
        write(TWO, tmp_path / "a", column_labels={"y": "About y"})
    assert read(tmp_path / "a").labels["y"] == "About y"


def test_a_stata_date_in_single_precision(tmp_path):
    frame = TWO.assign(day=np.array([21916, np.nan], np.float32))
    frame.to_stata(tmp_path / "a", write_index=False, version=118)
    data = (tmp_path / "a").read_bytes()
    (tmp_path / "a").write_bytes(data.replace(b"%9.0g", b"%td\0\0"))
    assert read(tmp_path / "a").columns["day"].levels()[1] == ("2020-01-02",)


@pytest.mark.parametrize("kind", ["xpt", "parquet"])
def test_an_impossible_date_matters_only_if_used(tmp_path, kind):
    path = tmp_path / "a"
    if kind == "xpt":
        pyreadstat.write_xport(TWO.assign(day=1e8), path, variable_format={"day": "DATE9"})
    else:
        days = pa.array([10**8] * 2, pa.int32()).cast(pa.date32())
        pq.write_table(pa.table({**TWO.to_dict("list"), "day": days, "list": [[1], [2]]}), path)
    assert from_file(path, **ONE_ROW).outcome.tolist() == [[1], [2]]
    with pytest.raises(DataError, match="column 'day' cannot be read"):
        read(path).cells("day", "covariates")


def test_a_very_long_note(tmp_path):
    TWO.assign(note="x" * 200_000).to_csv(tmp_path / "a", index=False)
    assert from_file(tmp_path / "a", **ONE_ROW).outcome.tolist() == [[1], [2]]


def test_ordered_categories_keep_their_order(tmp_path):
    grades = pd.Categorical(["high", "low"], ["low", "mid", "high"], ordered=True)
    TWO.assign(grade=grades).to_parquet(tmp_path / "a")
    cells = read(tmp_path / "a").columns["grade"]
    assert cells.ranks[cells.codes[0]] > cells.ranks[cells.codes[1]]
