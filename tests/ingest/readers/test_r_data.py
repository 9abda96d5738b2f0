"""workspace.rda was saved by R itself, from workspace.R."""

from pathlib import Path

import pytest

from trialgap.config.trial_settings import Source
from trialgap.core.errors import ConfigError, DataError
from trialgap.ingest.readers import read_table


def read(**keys):
    return read_table(Source(path="workspace.rda", **keys), Path(__file__).parent)


def test_columns_mean_what_they_mean_in_r():
    table = read(sheet="visits")
    shown = {
        name: [cells.label(code) if code >= 0 else None for code in cells.codes]
        for name, cells in table.columns.items()
        if name != "notes"
    }
    assert shown == {
        "arm": ["A", "B", "A", "B"],
        "y": ["1.5", None, "3", "4"],
        "dose": ["20", "10", "20", "5"],
        "site": ["701", "705", None, "900"],
        "cured": ["true", None, "false", "true"],
        "grade": ["low", "high", "low", None],
        "day": ["2020-01-02", None, "2020-03-04", "2020-01-02"],
        "town": ["Orléans", "Bern", "Bern", "Bern"],
        "answer": ["Mild", "Severe", None, None],
    }
    assert table.labels == {"y": "Pain score"}
    assert table.columns["dose"].storage == "categories"
    assert [name for name, cells in table.columns.items() if cells.ranks is not None] == ["grade"]
    with pytest.raises(DataError, match="column 'notes' cannot be read"):
        table.cells("notes", "covariates")


def test_a_workspace_of_several_data_frames_needs_sheet():
    with pytest.raises(ConfigError, match=r"holds 'visits', 'others'\. Name one under `sheet`"):
        read()
