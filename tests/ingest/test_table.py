import numpy as np

from trialgap.core.labels import natural_key
from trialgap.ingest.table import BLANK, Cells


def test_numbers_come_first_and_numerals_in_text_count_by_value():
    ordered = ["-1", ".5", "2", "1e1", "", "2a", "10a", "inf", "w", "w1.5", "W2", "w2", "w12"]
    assert sorted(set(ordered), key=natural_key) == ordered


def test_a_level_takes_its_commonest_spelling_and_of_equals_the_first_sorted():
    texts = ["low", "LOW", "low", "high", "High", "unused"]
    cells = Cells(np.array([0, 0, 1, 1, 1, 2, 2, 3, 4, BLANK]), np.full(6, np.nan), texts)
    level, labels = cells.levels()
    assert labels == ("High", "low")
    assert level.tolist() == [1] * 7 + [0, 0, BLANK]
    assert cells.equal_to("HIGH").tolist() == (level == 0).tolist()
