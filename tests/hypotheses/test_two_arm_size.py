from itertools import product

import numpy as np
import pytest
from scipy import stats

from tests.analysis.inference import difference
from tests.support import finished, make_trial
from trialgap.core.errors import ConfigError
from trialgap.core.record import ArmEstimates
from trialgap.hypotheses.two_arm_size import BinaryDesign, enrolled, exact_power, sample_size

# Control rate, margin, then Wald and Farrington-Manning sizes per arm in Sidi and Harel's designs.
PUBLISHED = [
    (0.65, 0.05, 1912, 1910),
    (0.65, 0.10, 478, 476),
    (0.65, 0.15, 212, 210),
    (0.75, 0.05, 1576, 1577),
    (0.75, 0.10, 394, 394),
    (0.75, 0.15, 175, 175),
    (0.80, 0.15, 149, 152),
    (0.85, 0.05, 1071, 1080),
    (0.85, 0.10, 267, 275),
]


@pytest.mark.parametrize(("rate", "margin", "wald", "score"), PUBLISHED)
def test_formula_sizes_are_the_published_ones_but_for_rounding(rate, margin, wald, score):
    design = BinaryDesign(rate, rate, margin)
    assert 0 <= sample_size(design, "wald", 0.9)[1] - wald <= 1
    assert 0 <= sample_size(design, "farrington_manning", 0.9)[1] - score <= 1


def test_unequal_allocation_matches_the_closed_form():
    quantiles = stats.norm.ppf(0.95) + stats.norm.ppf(0.8)
    expected = np.ceil(quantiles**2 * (0.75 * 0.25 / 2 + 0.7 * 0.3) / 0.15**2)
    design = BinaryDesign(0.75, 0.7, 0.1, alpha=0.05, ratio=2)
    assert sample_size(design, "wald", 0.8) == (2 * expected, expected)


@pytest.mark.parametrize("test", ["wald", "farrington_manning", "miettinen_nurminen", "newcombe"])
def test_exact_power_is_that_of_the_analysis(test):
    sizes = np.array([12, 17])
    trial = make_trial(np.ones(29), np.repeat([0, 1], sizes), binary=True)
    view = finished(trial, method="best_case", interval=test)
    power = 0.0
    for counts in product(range(13), range(18)):
        rates = counts / sizes
        record = ArmEstimates(rates, np.diag(rates * (1 - rates) / sizes), sizes)
        if difference(view, record, 1, 0).statistic(-0.25) > stats.norm.isf(0.025):
            power += stats.binom.pmf(counts, sizes, [0.8, 0.9]).prod()
    assert exact_power(BinaryDesign(0.9, 0.8, 0.25), test, (17, 12)) == pytest.approx(power)


def test_newcombes_size_is_where_exact_power_reaches_the_target_for_good():
    design = BinaryDesign(0.85, 0.85, 0.1)
    size, _ = sample_size(design, "newcombe", 0.9)
    powers = [exact_power(design, "newcombe", (n, n)) for n in range(size - 1, size + 5)]
    assert powers[0] < 0.9 <= min(powers[1:])


def test_dropout_is_allowed_for_without_rounding_error():
    assert [enrolled(n, d) for n, d in ((268, 0.2), (21, 0.3), (10, 0.15))] == [335, 30, 12]


def test_a_hopeless_design_is_refused():
    with pytest.raises(ConfigError, match="needs over"):
        sample_size(BinaryDesign(0.5, 0.5, 1e-4), "newcombe", 0.9)
