"""The study tables' cells, against published figures and pandas, and their RTF."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml
from statsmodels.duration.survfunc import survdiff

from tests.analysis.test_cdisc_pilot import CONFIG, DATA
from tests.analysis.test_completed_table import followed, scores, successes
from tests.support import contrasts, finished, make_trial, run_command
from trialgap import TrialgapError, analyse
from trialgap.analysis.multiplicity import run_family
from trialgap.config.messages import validated
from trialgap.config.multiplicity_settings import Family
from trialgap.config.plan import Plan
from trialgap.core.outputs import Output, rows_of, table_from_rows
from trialgap.core.trial import Events
from trialgap.reporting.number_formats import Format, formats_of
from trialgap.reporting.page_layout import pages_of
from trialgap.reporting.report_contents import FamilyContents, ReportContents, TrialContents
from trialgap.reporting.rtf import write_rtf
from trialgap.reporting.study_tables.catalogue import study_tables
from trialgap.reporting.study_tables.study_table import Group, StudyTable


def rtf_text(source):
    source = re.sub(r"\\line ", " ", source)
    source = re.sub(r"\\(?!u-?\d)[a-z]+-?\d* ?|[{}\n]", "", source)
    units = re.sub(r"\\u(-?\d+)\?", lambda unit: chr(int(unit[1]) % 65536), source)
    return units.encode("utf-16", "surrogatepass").decode("utf-16")


def rtf_rows(path):
    rows = re.findall(r"\\trowd.*?\\row", path.read_text("ascii"))
    return [[rtf_text(cell) for cell in re.split(r"\\cell(?!x)", row)[:-1]] for row in rows]


def tables_of(trial, analyses, **fields):
    views = [replace(finished(trial, **keys), name=name) for name, keys in analyses.items()]
    return views, tables_from(views, **fields)


def tables_from(views, **fields):
    endpoint = TrialContents("Score", {}, views)
    return study_tables(ReportContents("Study", 1, False, [endpoint], views, **fields))


def cells(table, heading):
    (group,) = (group for group in table.groups if group.heading.startswith(heading))
    return {row[0].strip(): list(row[1:]) for row in group.rows}


# Table 14-3.01 of the CDISC pilot study's report, in its order but for the dose response.
PUBLISHED = """
n|79|81|74
Mean (SD)|24.1 (12.19)|24.4 (12.92)|21.3 (11.74)
Median (range)|21.0 (5, 61)|21.0 (5, 57)|18.0 (3, 57)
n|79|81|74
Mean (SD)|26.7 (13.79)|26.4 (13.18)|22.8 (12.48)
Median (range)|24.0 (5, 62)|25.0 (6, 62)|20.0 (3, 62)
n|79|81|74
Mean (SD)|2.5 (5.80)|2.0 (5.55)|1.5 (4.26)
Median (range)|2.0 (−11, 16)|2.0 (−11, 17)|1.0 (−7, 13)
Difference of LS means (SE)||−0.5 (0.82)|−1.0 (0.84)
95% CI||(−2.1, 1.1)|(−2.7, 0.7)
p-value||0.569|0.233
Difference of LS means (SE)|||−0.5 (0.84)
95% CI|||(−2.2, 1.1)
p-value|||0.520
"""


def test_the_cdisc_pilots_table_comes_out_of_its_plan(tmp_path):
    plan = yaml.safe_load(CONFIG.read_text("utf-8").replace("../../data", DATA.as_posix()))
    plan["analyses"] = {"table_14_3_01": plan["analyses"]["table_14_3_01"]}
    del plan["report"]["table_numbers"]["table_14_3_02"]
    (tmp_path / "plan.yaml").write_text(yaml.safe_dump(plan, sort_keys=False))
    assert run_command("run", tmp_path / "plan.yaml", "--cores", "1").returncode == 0

    (path,) = (tmp_path / "reports" / "tables").glob("14-3.01_*")
    header, *rows = rtf_rows(path)
    arms = ["Placebo (N = 79)", "Xanomeline Low Dose (N = 81)", "Xanomeline High Dose (N = 74)"]
    assert [cell.replace("\xa0", " ") for cell in header[1:]] == arms
    remaining = map("|".join, rows)
    assert [line for line in PUBLISHED.strip().split("\n") if line not in remaining] == []
    # The published 0.245 has the residual variance of a model with the dose as a slope.
    assert rows[-1] == ["p-value", "0.246"]
    for words in ("Table 14-3.01", "Week 24", "Population: Efficacy", "BASE and SITEGR1", "PAGE"):
        assert words in rtf_text(path.read_text())

    trial = plan["trials"]["pilot"]
    from_python = analyse(pd.read_parquet(trial["path"]), trial, plan["analyses"]).descriptives
    pd.testing.assert_frame_equal(
        from_python, pd.read_parquet(tmp_path / "reports" / "descriptives.parquet")
    )


@pytest.mark.parametrize("scale", ["value", "change", "percent_change", "log"])
def test_descriptives_are_of_the_scores_on_any_scale(scale):
    rng = np.random.default_rng(2)
    data = pd.DataFrame(rng.lognormal(3, 0.3, (40, 2)), columns=["base", "end"])
    data["arm"], data.loc[::7, "end"] = ["a", "b"] * 20, np.nan
    trial = {"arm": "arm", "control": "a", "outcome": "end", "baseline": "base"}
    plan = {"method": "multiple_imputation", "imputations": 3, "tipping_point": {"points": 3}}
    results = analyse(data, trial | {"analyse_as": scale}, {"main": plan})
    found = results.descriptives.set_index(["variable", "arm"])
    for variable, values in {
        "baseline": data.base,
        "value": data.end,
        "change": data.end - data.base,
    }.items():
        expected = values.groupby(data.arm).agg(["count", "mean", "std", "median", "min", "max"])
        own = found.loc[variable, ["n", "mean", "sd", "median", "min", "max"]]
        assert own.to_numpy() == pytest.approx(expected.to_numpy())
    assert set(results.tipping_points.varied_arm) == {"a", "b"}


def test_arms_keep_their_labels_order_and_rates_are_percentages():
    trial = replace(successes(), arm_labels={"B": "Drug", "A": "Dummy"})
    (view,), tables = tables_of(trial, {"main": {"method": "worst_case"}})
    table, last = tables["1_results_main"], trial.outcome[:, -1]
    assert [cell.split("\n")[0] for cell in table.header] == ["", "Drug", "Dummy"]
    wins, seen = np.nansum(last[1::2]), (~np.isnan(last[1::2])).sum()
    assert cells(table, "Visit 4")["Successes (% of n)"][0] == f"{wins:.0f} ({wins / seen:.1%})"
    row = contrasts(view).iloc[0]
    difference, empty = cells(table, "Compared with Dummy")["Difference in percentage points (SE)"]
    shown = [float(part) for part in re.findall(r"[\d.]+", difference)]
    assert shown == pytest.approx([100 * row.estimate, 100 * row.se], abs=0.0501)
    assert empty == ""


def test_counts_and_times_have_their_own_rows():
    trial = followed(outcome="count", count={"exposure": "end", "planned": 1})
    (view,), tables = tables_of(trial, {"main": {"method": "negative_binomial"}})
    events, time = (
        np.bincount(trial.arm, one) for one in (trial.follow_up.count, trial.follow_up.time)
    )
    found = cells(tables["1_results_main"], "Observed events")
    assert found["Crude rate per unit of time"] == [f"{rate:.2f}" for rate in events / time]
    ratio = cells(tables["1_results_main"], "Compared")["Rate ratio"]
    assert ratio == ["", f"{contrasts(view).estimate[0]:.2f}"]

    trial = followed(outcome="time", time_to_event={"event": "seen", "horizon": 1})
    _, tables = tables_of(trial, {"main": {"method": "cox"}})
    p = survdiff(trial.follow_up.time, trial.follow_up.count, trial.arm)[1]
    shown = cells(tables["1_results_main"], "Compared")["p-value, log-rank test"][1]
    assert float(shown) == pytest.approx(p, abs=5e-4)


def test_every_missing_outcome_has_one_reason():
    gone = np.nan
    outcome = [[1, 2], [3, 5], [gone, 2], [1, gone], [2, gone], [4, 4]] * 2
    events = Events(np.tile([2, 2, 2, 2, 1, 1], 2), np.tile([-1] * 4 + [0, 1], 2), ("AE", "Rescue"))
    trial = make_trial(outcome, np.repeat([0, 1], 6), events=events)
    table = tables_of(trial, {"main": {"method": "complete_case"}})[1]["1.1_missingness"]
    found = [{k: v[0] for k, v in cells(table, f"Visit {visit}").items()} for visit in (1, 2)]
    one = "1 (16.7%)"
    assert found[0] == {"Observed": "5 (83.3%)", "Missing": one, "Intermittent": one}
    assert found[1] == {
        "Observed": "4 (66.7%)",
        "After an intercurrent event": one,
        "Missing": "2 (33.3%)",
        "AE": one,
        "Dropout, no reason recorded": one,
    }


@pytest.fixture(scope="module")
def views():
    main = {"method": "conditional_mean", "assumptions": ["mar", "copy_reference"]}
    shifted = {"method": "conditional_mean", "delta": {"B": -2}, "label": "Shifted"}
    return tables_of(scores(), {"main": main, "other": shifted})[0]


def test_other_assumptions_and_analyses_are_in_the_sensitivity_table(views):
    tables = tables_from(views)
    assert list(tables) == ["1_results_main", "1.1_sensitivity", "1.2_missingness"]
    assert not any("copy" in group.heading for group in tables["1_results_main"].groups)
    (group,) = tables["1.1_sensitivity"].groups
    assert [(row[0], row[2]) for row in group.rows] == [
        ("main (primary) [1]", "missing at random"),
        ("main [1]", "copy reference"),
        ("Shifted [2]", "missing at random, with a delta"),
    ]
    expected = pd.concat(map(contrasts, views))
    assert [row[4] for row in group.rows] == [
        f"{row.estimate:.2f} ({row.se:.3f})" for row in expected.itertuples()
    ]


def test_a_numbered_analysis_gets_a_table_and_no_number_is_used_twice(views):
    tables = tables_from(views, table_numbers={"other": "1"})
    assert [table.number for table in tables.values()] == ["2", "2.1", "2.2", "1"]


@pytest.mark.parametrize(
    ("numbers", "message"),
    [
        ({"mian": 1}, "Did you mean 'main'"),
        ({"main": "1/2"}, "digits"),
        ({"main": 1, "b": 1}, "two"),
    ],
)
def test_bad_table_numbers_are_refused(numbers, message):
    plan = {"trials": {"t": {"arm": "a", "control": "c", "outcome": "y"}}}
    plan["analyses"] = {name: {"method": "mmrm"} for name in ("main", "b")}
    with pytest.raises(TrialgapError, match=message):
        validated(Plan.model_validate, plan | {"report": {"table_numbers": numbers}}, source="plan")


def test_multiplicity_table(views):
    hypotheses = {"H1": {"analysis": "main", "assumption": "mar"}}
    family = Family.model_validate({"procedure": "holm", "hypotheses": hypotheses})
    output = run_family("claims", family, {v.name: v for v in views}, {"main": ["other"]})
    contents = FamilyContents("claims", family, output)
    table = tables_from(views, families=[contents])["2_multiplicity_claims"]
    assert table.groups[0].heading == "As planned"
    for group, row in zip(table.groups, contents.rows("multiplicity"), strict=True):
        assert float(group.rows[0][4].lstrip("<")) == pytest.approx(
            row["adjusted_p_value"], abs=5e-4
        )
        assert group.rows[0][-1] == ("shown" if row["reject"] else "not shown")


def test_subgroup_table(views):
    rows = [
        row | {"subgroup": "Sex", "level": level, "interaction_p_value": 0.5, "estimate": estimate}
        for level, estimate in (("F", 1.0), ("M", np.nan))
        for row in rows_of(views[1].earlier.tables["estimates"])
    ]
    output = views[1].earlier + Output(tables={"subgroups": table_from_rows(rows)})
    (group,) = tables_from([replace(views[1], earlier=output)])["1.2_subgroups_other"].groups
    found = [(row[1], row[3][:4], row[-1]) for row in group.rows]
    assert found == [("F", "1.00", "0.500"), ("M", "not ", "")]


@pytest.mark.parametrize(
    ("spread", "recorded", "subjects", "decimals"),
    [(12, 0, 40, 1), (1.1, 1, 40, 2), (15, 1, 40, 1), (0.03, 9, 40, 4), (1, 0, 4000, 2)],
)
def test_precision_follows_the_data_and_the_errors(spread, recorded, subjects, decimals):
    outcome = np.random.default_rng(1).normal(50, spread, subjects).round(recorded)
    view = finished(make_trial(outcome, np.arange(subjects) % 2), method="ancova")
    assert formats_of(view).outcome.decimals == decimals


def test_halves_round_away_from_zero():
    assert [Format(1).value(x) for x in (0.25, -1.15, -0.04)] == ["0.3", "−1.2", "0.0"]


def test_any_text_is_text_and_no_cell_is_lost_between_pages(tmp_path):
    odd = "{\\b é} \\par 体重 😀"
    header = [odd, *(f"Arm {arm}" for arm in range(20))]
    groups = [
        Group(
            f"{odd}{g}",
            [[f"row {g}.{r}", *(f"{g}.{r}.{a} (1.23)" for a in range(20))] for r in range(n)],
        )
        for g, n in enumerate([3, 90, 20, 20])
    ]
    table = StudyTable(odd, header, groups, [odd], [odd], number="1")
    write_rtf(odd, table, tmp_path / "table.rtf")
    source, found = (tmp_path / "table.rtf").read_text("ascii"), {}
    assert source.count("{") == source.count("}")
    for row in rtf_rows(tmp_path / "table.rtf"):
        if row[0] == odd:
            arms = row[1:]
        elif len(row) > 1:
            found |= {(row[0], arm): cell for arm, cell in zip(arms, row[1:], strict=True)}
    rows = [row for group in groups for row in group.rows]
    assert found == {(row[0], header[i]): row[i] for row in rows for i in range(1, 21)}
    pages = list(pages_of(table))
    assert source.count(r"\trhdr") == source.count(r"\pagebb") + 1 == len(pages) > 4
