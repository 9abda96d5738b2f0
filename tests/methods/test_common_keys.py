"""No key is idle in silence. They come from the settings classes, so a new one is tested too."""

from typing import Literal, get_args, get_origin

from tests.methods.common_checks import RATE, cases, notes, same_results
from trialgap.config.analyses import parse_analysis
from trialgap.config.analyses.model_settings import ModelSettings
from trialgap.core.errors import ConfigError, FitError

NOT_FOR_THE_METHOD = {
    "method": "it chooses the settings class",
    "trial": "the plan chooses the data before the method runs",
    "endpoint": "the plan chooses the data before the method runs",
    "label": "only the report reads it",
    "role": "only the report reads it",
    "subgroups": "it adds a stage of its own, which every method passes in its tests",
    "calibrate": "it adds a stage of its own, which every method passes in its tests",
}
OTHER_VALUES = {
    "after_event": [{"rescue": "discard"}],
    "assumptions": ["jump_to_reference"],
    "at": [2],
    "bandwidth": [2.0],
    "bootstrap": [30],
    "confidence": [0.9],
    "contrasts": [{"both": {"A": -1, "B": 0.5, "C": 0.5}}],
    "covariates": [["x", "u"]],
    "delta": [{"B": 1}],
    "earlier_visits": [False],
    "estimands": [RATE, {"survival": 0.5}],
    "gamma": [0.1],
    "gamma_grid": [[0, 0.1]],
    "imputations": [12],
    "instruments": ["u"],
    "interval": ["miettinen_nurminen"],
    "measures": ["odds_ratio"],
    "model.covariance": ["ar1"],
    "model.terms": [["arm*visit", "x"]],
    "models": [6],
    "multiplier": [{"C": 0.5}],
    "outcome_models": [[["u"]]],
    "reference": ["B"],
    "response_models": [[["u"]]],
    "smooth_on": ["index"],
    "strata": ["site"],
    "tests": [[{"type": "any_difference"}]],
    "tipping_point": [{"points": 3}],
    "tolerated_failures": [0.5],
}
"""For each key that is not a switch or a choice of words, which are tried in full."""
MODES = ("variance", "resampling")
"""Keys that decide which other keys matter."""


def words(field):
    if field.annotation is bool:
        return [False, True]
    return list(get_args(field.annotation)) if get_origin(field.annotation) is Literal else None


def other_values(case, start):
    """Each key of the method, with each value that differs from the one that `start` gives it."""
    settings = case.settings(**start)
    fields = {key: (field, getattr(settings, key)) for key, field in case.fields.items()}
    if fields.pop("model", None):
        nested = ModelSettings.model_fields.items()
        fields |= {f"model.{key}": (field, getattr(settings.model, key)) for key, field in nested}
    for key, (field, usual) in fields.items():
        if key not in NOT_FOR_THE_METHOD and not (start and key in MODES):
            assert words(field) or key in OTHER_VALUES, f"add `{key}` to OTHER_VALUES"
            for value in words(field) or OTHER_VALUES[key]:
                if value != usual:
                    yield key, {"model": {key[6:]: value}} if "." in key else {key: value}


def starts(case):
    """The usual settings, and then each other source of the variance."""
    yield {}
    for key in case.fields.keys() & MODES:
        for value in words(case.fields[key]):
            if value != getattr(case.settings(), key):
                fixed = {"gamma": 0.05, "instruments": []} if "gamma" in case.fields else {}
                yield {key: value, **fixed}


def rightly_silent(case, keys):
    # It only decides whether failed replicates stop the analysis.
    tolerance = "tolerated_failures" in keys and keys.get("variance") == "bootstrap"
    # Rates are unadjusted by default, and a plan may say so.
    return tolerance or (case.kind == "binary" and keys.get("adjust") == "none")


@cases()
def test_every_key_has_an_effect_a_warning_or_a_refusal(case):
    faults = []
    for start in starts(case):
        usual = case.run(**start)
        for key, change in other_values(case, start):
            name = key.partition(".")[0]
            try:
                view = case.run(**start | change)
            except ConfigError as error:
                if name not in str(error):
                    faults.append(f"{start | change}: the refusal does not name the key: {error}")
                continue
            except FitError:  # which is an effect, since the usual analysis ran
                continue
            dump = view.settings.model_dump(mode="json")
            assert parse_analysis(dump) == view.settings
            warned = f"`{name}` has no effect" in notes(view)
            if same_results(view, usual) != warned and not rightly_silent(case, start | change):
                faults.append(f"{start | change}: {'a false' if warned else 'no'} warning")
    assert not faults, "\n".join(faults)
