import pytest

from trialgap.config.mentions import columns_named
from trialgap.config.messages import validated
from trialgap.config.plan import Plan
from trialgap.core.errors import ConfigError

TRIAL = {
    "path": "a.csv",
    "subject": "id",
    "arm": "arm",
    "control": "A",
    "outcome": "y",
    "baseline": "base",
    "change_from_baseline": True,
    "better": "lower",
    "where": {"FLAG": "Y"},
}
ENDPOINTS = {
    "weight": {"label": "Body weight", "where": {"PARAMCD": "W"}},
    "cure": {"path": "b.csv", "recorded_as": "value", "success": "Y", "baseline": None},
}


def plan(analyses, endpoints=ENDPOINTS, **others):
    raw = {
        "trials": {"study": TRIAL | {"endpoints": endpoints}, **others},
        "analyses": {name: {"method": "complete_case", **keys} for name, keys in analyses.items()},
    }
    return validated(Plan.model_validate, raw, "plan")


def test_an_endpoint_inherits_what_it_does_not_set_or_displace():
    given = plan({"a": {"endpoint": "weight"}})
    assert Plan.model_validate(given.model_dump(mode="json")) == given
    weight, cure = map(given.settings_of, given.endpoints())
    assert (weight.where, weight.analysed) == ({"FLAG": ["Y"], "PARAMCD": ["W"]}, "change")
    assert (cure.path, cure.analysed, cure.higher_is_better, cure.baseline) == (
        "b.csv",
        "value",
        True,
        None,
    )
    assert given.trials["study"].files() == ["a.csv", "b.csv"]
    assert list(map(given.title_of, given.endpoints())) == ["Body weight", "cure"]


@pytest.mark.parametrize(
    ("declared", "roles"),
    [
        ([None, None], ["primary", "sensitivity"]),
        ([None, "primary"], ["sensitivity", "primary"]),
        (["supplementary", None], ["supplementary", "primary"]),
    ],
)
def test_roles(declared, roles):
    analyses = {str(i): {"endpoint": "weight", "role": role} for i, role in enumerate(declared)}
    given = plan(analyses | {"other": {"endpoint": "cure"}})
    assert list(map(given.role_of, given.analyses)) == [*roles, "primary"]


def test_a_trial_is_named_only_where_the_endpoint_is_ambiguous():
    both = {"second": TRIAL | {"endpoints": {"weight": {}}}, "plain": TRIAL}
    analyses = {
        "a": {"endpoint": "cure"},
        "b": {"trial": "second"},
        "c": {"endpoint": "plain"},
        "d": {"trial": "study", "endpoint": "weight"},
    }
    assert list(map(plan(analyses, **both).trial_of, "abcd")) == [
        "study",
        "second",
        "plain",
        "study",
    ]
    with pytest.raises(ConfigError, match=r"analyses\.a needs a `trial`: several have 'weight'"):
        plan({"a": {"endpoint": "weight"}}, **both)


@pytest.mark.parametrize(
    ("analysis", "endpoints", "message"),
    [
        ({}, ENDPOINTS, "needs an `endpoint`: one of 'weight', 'cure'"),
        ({"endpoint": "wieght"}, ENDPOINTS, "Did you mean 'weight'"),
        ({}, {"e": {"arm": "x"}}, r"endpoints\.e: `arm` is the same for all endpoints"),
        ({}, {"e": {"lable": "x"}}, r"endpoints\.e: unknown key 'lable'. Did you mean 'label'"),
        ({}, {"e": {"outcome": "base"}}, "endpoint 'e': the column 'base' has two roles"),
        ({}, {"e": {"where": {"flag": "N"}}}, "already removes the rows with flag 'N'"),
    ],
)
def test_mistakes(analysis, endpoints, message):
    with pytest.raises(ConfigError, match=message):
        plan({"a": analysis}, endpoints)


def test_columns_that_an_analysis_names():
    keys = {"method": "mmrm", "covariates": ["base", "sex"], "model": {"terms": "arm*visit*age"}}
    given = plan({"a": keys}, {})
    assert columns_named(given.analyses["a"], given.trials["study"]) == ("age", "sex")
