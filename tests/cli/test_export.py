"""`trialgap export`, as a user runs it."""

import pandas as pd
import pyreadstat
import pytest
import statsmodels.formula.api as smf
import yaml

from tests.analysis.test_completed_table import COLUMNS, fits_of, rubin
from tests.end_to_end.project import simulated_trial
from tests.support import run_command
from trialgap.cli.commands.export_command import export
from trialgap.core.errors import TrialgapError
from trialgap.pipeline import exporting

TRIAL = {"path": "data.csv", "subject": "id", "arm": "group", "control": "No", "visit": "week"}
TRIAL |= {"outcome": "score", "baseline": "start", "analyse_as": "change"}
ANALYSIS = {"method": "multiple_imputation", "imputations": 5, "delta": {"Drug": -1}}
ANALYSIS["covariates"] = ["start", "Value", "1st région"]


@pytest.fixture
def plan(tmp_path):
    data = simulated_trial(1)
    number = data.id.str[2:].astype(int)
    data["Value"], data["1st région"] = number % 7 / 2, ["=é" if n % 3 else "b" for n in number]
    data.to_csv(tmp_path / "data.csv", index=False)
    path = tmp_path / "plan.yaml"
    path.write_text(yaml.safe_dump({"trials": {"t": TRIAL}, "analyses": {"main": ANALYSIS}}))
    return path


def test_an_export_gives_the_pipelines_result(plan):
    assert run_command("run", plan, "--cores", "1").returncode == 0
    done = run_command("export", plan, "main", "--output", "all.csv", cwd=plan.parent)
    assert "5 completed data sets, 900 rows" in done.stdout
    assert "change from baseline" in done.stdout
    table = pd.read_csv(plan.parent / "all.csv").query("visit == 12")
    formula = "value ~ arm + start + Value_covariate + Q('1st région')"
    estimate, se = rubin(fits_of(table, lambda data: smf.ols(formula, data).fit(), "arm[T.No]"))
    ours = pd.read_csv(plan.parent / "reports" / "estimates.csv").iloc[-1]
    assert (-estimate, se) == pytest.approx((ours.estimate, ours.se), rel=1e-9)


def test_the_formats_hold_the_same_table(plan):
    for suffix in ("csv", "parquet", "xpt"):
        export(plan, "main", plan.with_name(f"all.{suffix}"))
    exact = pd.read_parquet(plan.with_name("all.parquet"))
    assert list(exact) == [*COLUMNS, "start", "1st région", "Value_covariate"]
    text = pd.read_csv(plan.with_name("all.csv"), dtype={"visit": str})
    assert set(text["1st région"]) == {"'=é", "b"}
    pd.testing.assert_frame_equal(text.replace("'=é", "=é"), exact, check_dtype=False)
    sas, about = pyreadstat.read_xport(plan.with_name("all.xpt"))
    assert list(sas) == [*COLUMNS, "start", "v1st_r_gion", "Value_covariate"]
    sas = sas.set_axis(about.column_labels, axis=1).astype({"imputed": bool})
    pd.testing.assert_frame_equal(sas, exact, check_dtype=False, rtol=1e-14)


def test_only_an_untouched_export_is_replaced(plan):
    output = plan.with_name("all.csv")
    export(plan, "main", output)
    export(plan, "main", output)
    (link := plan.with_name("link.csv")).symlink_to(output)
    with pytest.raises(TrialgapError, match="is in the way"):
        export(plan, "main", link)
    output.write_text(output.read_text() + "my own row\n")
    for path in (output, plan.with_name("data.csv")):
        before = path.read_bytes()
        with pytest.raises(TrialgapError, match="is in the way"):
            export(plan, "main", path)
        assert path.read_bytes() == before


def test_a_failed_write_leaves_the_earlier_export(plan, monkeypatch):
    output = plan.with_name("all.csv")
    export(plan, "main", output)
    before = {path: path.read_bytes() for path in plan.parent.iterdir() if path.is_file()}

    def run_out_of_room(table, path):
        path.write_text("half")
        raise OSError("no space left")

    monkeypatch.setitem(exporting._WRITERS, ".csv", run_out_of_room)
    with pytest.raises(OSError, match="no space"):
        export(plan, "main", output)
    assert {path: path.read_bytes() for path in plan.parent.iterdir() if path.is_file()} == before


def test_slips_are_named(plan):
    with pytest.raises(TrialgapError, match="Did you mean 'main'"):
        export(plan, "mian", plan.with_name("all.csv"))
    with pytest.raises(TrialgapError, match=r"must end in \.csv, \.parquet or \.xpt"):
        export(plan, "main", plan.with_name("all.xlsx"))
