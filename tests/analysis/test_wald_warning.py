import numpy as np
import pytest

from tests.support import finished, make_trial


@pytest.mark.parametrize(
    ("size", "settings", "advice"),
    [
        (40, {"adjust": "logistic", "covariates": "site"}, "newcombe"),
        (40, {"adjust": "mantel_haenszel", "strata": "site"}, "miettinen_nurminen"),
        (40, {"adjust": "logistic", "covariates": "site", "interval": "newcombe"}, None),
        (40, {}, None),
        (120, {"adjust": "logistic", "covariates": "site"}, None),
    ],
)
def test_walds_interval_for_adjusted_rates_is_warned_of_few_events(size, settings, advice):
    place = np.arange(2 * size)
    trial = make_trial(place % 4 == 0, place // size, {"site": place % 3 == 0}, binary=True)
    notes = finished(trial, method="complete_case", **settings).earlier.notes
    found = [note.text.split("`")[1] for note in notes if "are for large samples" in note.text]
    assert found == ([f"interval: {advice}"] if advice else [])
