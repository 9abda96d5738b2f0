import pandas as pd
import pytest
from statsmodels.stats.proportion import proportions_ztest

from studies.comparison import compare
from studies.validation import PAGE, STUDIES, render


def distance(metric, printed, value, mc_se=0.1, scenario="a"):
    cell = {"scenario": ["a"], "metric": metric}
    published = pd.DataFrame(cell | {"value": printed, "replicates": 1000})
    counts = {"scenario": [scenario], "replicates": 260, "failed": 10}
    ours = pd.DataFrame(cell | counts | {"value": value, "mc_se": mc_se})
    return compare(published, ours)["z"].item()


def test_rates_are_compared_by_the_two_sample_test():
    expected, _ = proportions_ztest([20, 50], [250, 1000])
    assert distance("rejection_rate", "0.05000000", 0.08) == pytest.approx(expected, rel=1e-5)


def test_other_figures_combine_both_errors_and_allow_for_rounding():
    assert distance("bias", "1.0", 0.5) == pytest.approx(-0.45 / (0.1**2 + 0.05**2) ** 0.5)
    assert distance("bias", "1.0", 1.04, mc_se=1e-9) == 0


def test_a_published_cell_is_never_skipped():
    with pytest.raises(ValueError, match="no result"):
        distance("bias", "1.0", 1.0, scenario="b")


def test_a_run_too_small_to_disagree_gets_no_verdict():
    cells = {"scenario": ["a", "b"], "metric": "rejection_rate"}
    published = pd.DataFrame(cells | {"value": "0.05", "replicates": 1000})
    ours = pd.DataFrame(
        cells | {"value": 0.06, "mc_se": 0.01, "replicates": [16, 400], "failed": 0}
    )
    assert compare(published, ours)["agrees"].isna().tolist() == [True, False]


def test_the_page_is_what_the_committed_summaries_give():
    assert PAGE.read_text(encoding="utf-8") == render()
    for study in STUDIES.values():
        assert (study.folder / "comparison.csv").read_text(encoding="utf-8") == study.listing()
