import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from trialgap.audit.agreement import Tally
from trialgap.audit.intermediates import differing_numbers

ROOT = np.random.default_rng(5).normal(size=(3, 4))
TURNED = np.linalg.qr(np.random.default_rng(6).normal(size=(3, 3)))[0] @ ROOT


@pytest.mark.parametrize(
    ("field", "archived", "expected"),
    [
        ("variance_noise", TURNED, 0),
        ("variance_noise", TURNED * (1 + 2e-5), 12),
        ("variance_noise", TURNED * np.nan, 12),
        ("reduced_covariances", TURNED, 12),
    ],
)
def test_only_a_matrix_root_may_be_rotated(tmp_path, field, archived, expected):
    paths = tmp_path / "old.parquet", tmp_path / "new.parquet"
    for path, second in zip(paths, (archived, ROOT), strict=True):
        records = {
            "visit": ["1"] * 12 + ["2"] * 12,
            "field": [field] * 24,
            "shape": ["[3, 2, 2]"] * 24,
            "position": [*range(1, 13)] * 2,
            "value": np.append(ROOT, second),
        }
        pq.write_table(pa.table(records), path)
    assert differing_numbers(*paths, Tally()) == (expected, True)
