import numpy as np
import pandas as pd
import pyreadstat
import pytest

from tests.ingest.samples import ONE_ROW, from_file
from trialgap.core.errors import DataError
from trialgap.ingest.stray_codes import stray_code

GRADES = [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("values", "labelled", "stray"),
    [
        ([*range(40), 999], [999], 999),
        ([*range(40), 500], [500], 500),
        ([*range(50, 120)], [99], 99),
        ([*range(50, 120), 0], [0], 0),
        ([*range(101), -1], [-1], -1),
        ([*range(11), 99], [0, 10, 99], 99),
        ([*GRADES, 9], [*GRADES, 9], 9),
        ([*GRADES, 8], [*GRADES, 8, 9], 8),
        ([0, 1, 98], [0, 1, 97, 98, 99], 98),
        ([*GRADES, -8], [*GRADES, -8, -9], -8),
        ([*range(40)], [999], None),
        (GRADES, [*GRADES, 98, 99], None),
        (GRADES, [*GRADES, -9, -8], None),
        ([1, 2, 5], GRADES, None),
        ([-1, 0, 1], [-1, 0, 1], None),
        ([*range(10)], [0, 9], None),
        ([*range(61), 100], [0, 100], None),
        ([0, 25, 50, 100], [0, 25, 50, 75, 100], None),
    ],
)
def test_codes_off_the_scale_are_told_from_its_anchors(values, labelled, stray):
    assert stray_code(np.array([*values, np.nan], float), set(map(float, labelled))) == stray


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
@pytest.mark.parametrize("name", ["y", "base", "x"])
def test_a_far_code_is_no_score_in_any_language_or_role(tmp_path, write, name):
    frame = pd.DataFrame({"id": range(6), "arm": list("ABABAB"), "y": [3, 9, 14, 20, 11, 7]})
    frame = frame.assign(base=frame["y"], x=frame["y"])
    frame.loc[5, name] = 999
    write(frame, tmp_path / "a", variable_value_labels={name: {999: "Perdu de vue"}})

    def total(**keys):
        trial = from_file(tmp_path / "a", **ONE_ROW, subject="id", baseline="base", **keys)
        if name == "x" and "missing_values" not in keys:
            trial.column("x")
        return np.nansum(trial.outcome if name == "y" else trial.columns[name].values)

    with pytest.raises(DataError, match=f"column '{name}', 999 is labelled 'Perdu de vue'"):
        total()
    assert total(missing_values=999) == total(missing_values="perdu de vue") == 57
    assert total(verbatim=name) == 57 + 999


def test_a_labelled_code_may_be_a_category(tmp_path):
    frame = pd.DataFrame({"id": [1, 2, 3], "arm": list("ABB"), "y": 1, "x": [1, 2, 9]})
    labels = {"x": {1: "Ja", 2: "Nein", 9: "Unbekannt"}}
    pyreadstat.write_sav(frame, tmp_path / "a", variable_value_labels=labels)
    assert len(from_file(tmp_path / "a", **ONE_ROW, subject="id").column("x").levels) == 3
    with pytest.raises(DataError, match="9 is labelled 'Unbekannt'"):
        from_file(tmp_path / "a", **ONE_ROW, subject="id", numeric="x").column("x")


def test_codes_that_are_text_are_named_as_the_plan_names_them(tmp_path):
    frame = pd.DataFrame({"id": [1, 2, 3], "arm": list("PAA"), "y": list("NYU")})
    labels = {"arm": {"P": "Placebo", "A": "Active"}, "y": {"Y": "Cured", "N": "Ill", "U": "Lost"}}
    pyreadstat.write_sav(frame, tmp_path / "a", variable_value_labels=labels)
    for control, success, arms in [
        ("P", "Y", ("P", "A")),
        ("Placebo", "Cured", ("Placebo", "Active")),
        ("P", "Cured", ("Placebo", "Active")),
    ]:
        keys = ONE_ROW | {"control": control, "success": success, "missing_values": "Lost"}
        trial = from_file(tmp_path / "a", **keys, subject="id")
        assert trial.arms == arms
        np.testing.assert_array_equal(trial.outcome.ravel(), [0, 1, np.nan])
