import re
from importlib import metadata

import pytest
from typer.testing import CliRunner

from tests.ingest.samples import sample
from tests.support import finished, make_trial, run_command
from trialgap.cli import build_app
from trialgap.config.analyses import parse_analysis
from trialgap.core.errors import ConfigError
from trialgap.ingest.crosscheck import find_problems

TRIAL = (
    "{path: a.csv, subject: id, arm: arm, control: No, visit: visit, outcome: score, "
    "baseline: base, better: lower}"
)


def write_plan(folder, analysis, other="Drug"):
    frame = sample()[0].replace({"Placebo": "No", "Médicament": other})
    frame.assign(lab=["<5"] + [7] * 23).to_csv(folder / "a.csv", index=False)
    plan = folder / "config.yaml"
    plan.write_text(f"trials:\n  pain: {TRIAL}\nanalyses:\n  main: {{{analysis}}}\n")
    return plan


def check(plan):
    return CliRunner().invoke(build_app(), ["check", str(plan)], catch_exceptions=False)


def test_shows_what_was_understood_and_writes_nothing(tmp_path):
    result = check(write_plan(tmp_path, "method: mmrm, covariates: [base, SITE], at: all"))
    assert result.exit_code == 0
    assert "8 subjects in 2 arms, 3 visits. The control is No." in result.output
    assert "lower is better" in result.output
    assert re.search(r"Week 12 +0 \(0%\) +1 \(25%\)", result.output)
    assert "Covariate site: categorical, 2 levels ('006', '011')." in result.output
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "config.yaml"]


def test_arms_stand_in_the_order_of_their_labels(tmp_path):
    plan = write_plan(tmp_path, "method: mmrm")
    plan.write_text(plan.read_text().replace("lower", "lower, arm_labels: {Drug: New}"))
    output = check(plan).output
    assert re.search(r"Drug \(n = 4\) +No \(n = 4\)", output)
    assert re.search(r"Week 12 +1 \(25%\) +0 \(0%\)", output)


def test_labels_are_not_markup_or_terminal_codes(tmp_path):
    result = check(write_plan(tmp_path, "method: mmrm", other="[/b]:x:\x1b[2J"))
    assert "[/b]:x:\\x1b[2J (n = 4)" in result.output


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("covariates: [sx]", "covariates: there is no covariate column 'sx'. Did you mean 'sex'?"),
        ("covariates: [lab]", "covariates: a.csv, line 2: column 'lab' holds '<5'"),
        ("model: {terms: [arm*visit, 'sex:age']}", "model.terms: there is no covariate column"),
        ("at: Week 6", "at: there is no visit 'Week 6'"),
        ("tests: [{type: superiority, arm: Drugs}]", "tests.arm: there is no arm 'Drugs'"),
        ("delta: {Drugs: 1}", "delta: there is no arm 'Drugs'"),
        ("delta: [{shift: 1, visit: 3}]", "delta.visit: there is no visit '3'"),
        ("assumptions: [{reasons: {AE: mar}}]", "assumptions.reasons: reasons need"),
    ],
)
def test_analyses_are_checked_against_the_data(tmp_path, keys, message):
    result = check(write_plan(tmp_path, f"method: distributional, {keys}"))
    assert result.exit_code == 1
    assert f"error: analyses.main.{message}" in result.output


def test_bad_data_give_one_line_and_no_traceback(tmp_path):
    plan = write_plan(tmp_path, "method: mmrm")
    (tmp_path / "a.csv").write_text("")
    result = run_command("check", plan)
    assert (result.returncode, result.stderr) == (1, "error: trials.pain: a.csv is empty.\n")


@pytest.mark.parametrize(
    ("typed", "meant", "message"),
    [
        ("baseline: Week 2", "baseline: base", "Write `baseline: {visit: Week 2}`."),
        ("path: a.cvs", "path: a.csv", "Did you mean 'a.csv'?"),
        ("covariates: 'base, sex'", "covariates: base", "Several need brackets: [base, sex]."),
    ],
)
def test_slips_come_with_their_remedy(tmp_path, typed, meant, message):
    plan = write_plan(tmp_path, "method: mmrm, covariates: base")
    plan.write_text(plan.read_text().replace(meant, typed))
    assert message in check(plan).output


@pytest.mark.parametrize(
    ("method", "binary"),
    [
        *((name, True) for name in ("mmrm", "distributional", "conditional_mean")),
        *((name, False) for name in ("two_stage", "best_case", "worst_case")),
    ],
)
def test_the_wrong_kind_of_outcome_is_refused_as_a_run_would(method, binary):
    trial = make_trial([0, 1] * 6, [0] * 6 + [1] * 6, binary=binary)
    needs = f"needs a {'continuous' if binary else 'binary'} outcome"
    assert needs in find_problems(parse_analysis({"method": method}), trial)[0]
    with pytest.raises(ConfigError, match=needs):
        finished(trial, method=method)


def test_version():
    result = CliRunner().invoke(build_app(), ["--version"])
    assert result.output == f"trialgap {metadata.version('trialgap')}\n"
