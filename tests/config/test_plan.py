import pytest

from trialgap.config.analyses import parse_analysis, settings_classes
from trialgap.config.base import Stage
from trialgap.config.plan import load_plan
from trialgap.core.errors import ConfigError

TRIALS = "trials: {t: {path: d.csv, arm: g, control: %s, outcome: y}}\n"


def load(tmp_path, analysis="{method: complete_case}", control="a", extra=""):
    path = tmp_path / "plan.yaml"
    path.write_text(TRIALS % control + f"analyses: {{main: {analysis}}}\n{extra}")
    return load_plan(path)


@pytest.mark.parametrize(
    ("typed", "label"),
    [("No", "No"), ("off", "off"), ("007", "007"), ("1.0", "1"), ("1_0", "1_0"), ("4:30", "4:30")],
)
def test_labels_stay_as_typed(tmp_path, typed, label):
    assert load(tmp_path, control=typed).trials["t"].control == label


def test_numbers_in_scientific_notation_are_numbers(tmp_path):
    plan = load(tmp_path, "{method: mmrm, tests: [{type: superiority, alpha: 1e-3}]}")
    assert plan.analyses["main"].tests[0].alpha == 0.001


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        ("{method: mmmr}", "analyses.main: unknown method 'mmmr'. Did you mean 'mmrm'"),
        ("{covariates: [x]}", "needs a `method`"),
        ("{method: mmrm, model: {by_arms: all}}", "main.model: unknown key 'by_arms'. Did you"),
        ("{method: mmrm, trial: u}", "there is no trial 'u'"),
        ("{method: mmrm, tests: [{type: non_inferiority}]}", r"tests\[1\]: .* needs a positive"),
        ("{method: mmrm, tests: [{type: equivalence, margin: -1}]}", "margin: expected greater"),
        ("{method: mmrm, tests: [{type: superiority, alpha: .nan}]}", "alpha: expected"),
        ("{method: mmrm, model: {terms: ['a*']}}", "lacks a column name"),
        ("{method: mmrm, covariates: [x, x]}", "'x' is listed twice"),
        ("{method: complete_case, bootstrap: 1000000000}", "bootstrap: .* 100000"),
        ("{method: mmrm, method: ancova}", "line 2: the key 'method' appears twice"),
        ("{method: mmrm", r"plan.yaml, line \d"),
        ("!!python/object/apply:print [1]", r"plan.yaml, line 2"),
    ],
)
def test_mistakes_are_named(tmp_path, analysis, message):
    with pytest.raises(ConfigError, match=message):
        load(tmp_path, analysis)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("a:\n\tb: 1", "Indent with spaces"),
        ("title: Study: one", "quote text"),
        ('path: "C:\\data"', "Windows path"),
        ("id,arm\n1,a", "trialgap init"),
    ],
)
def test_broken_yaml_gets_advice(tmp_path, text, advice):
    (tmp_path / "plan.yaml").write_text(text)
    with pytest.raises(ConfigError, match=advice):
        load_plan(tmp_path / "plan.yaml")


def test_a_stage_cannot_read_a_later_stages_key():
    settings = parse_analysis({"method": "mmrm"})
    assert settings.visible_to(Stage.TEST).tests == settings.tests
    with pytest.raises(AttributeError):
        _ = settings.visible_to(Stage.ESTIMATE).tests


@pytest.mark.parametrize("cls", settings_classes().values(), ids=list(settings_classes()))
def test_later_stages_keys_have_defaults(cls):
    required = {name for name, field in cls.model_fields.items() if field.is_required()}
    assert required <= cls.keys_read_by(Stage.FIT)
