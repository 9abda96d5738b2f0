import numpy as np
import pytest
from numpy.testing import assert_allclose

from trialgap.models.mmrm.patterns import Cells


@pytest.fixture
def cells():
    """Two groups, in which nobody is seen at both the first visit and the last."""
    observed = np.random.default_rng(1).random((60, 4)) < 0.7
    observed[:, 0] = ~observed[:, 3]
    return Cells(observed, np.arange(60) % 2, 2)


@pytest.mark.parametrize("batch", [1, 2])
def test_precisions_invert_each_cells_block(cells, batch):
    roots = np.random.default_rng(2).normal(size=(batch, 2, 4, 6))
    covariance = roots @ roots.mT
    precision, log_det, sound = cells.precisions(covariance)
    assert sound.all()
    for cell, (seen, group) in enumerate(zip(cells.observed, cells.group, strict=True)):
        block, expected = np.ix_(seen, seen), np.zeros((4, 4))
        expected[block] = np.linalg.inv(covariance[-1, group][block])
        assert_allclose(precision[-1, cell], expected, rtol=1e-10)
        assert_allclose(log_det[-1, cell], np.linalg.slogdet(covariance[-1, group][block])[1])


@pytest.mark.parametrize("batch", [1, 2])
@pytest.mark.parametrize("correlation", [1.5, 1 - 1e-13, np.nan])
def test_the_whole_matrix_must_be_sound_though_nobody_has_it(cells, batch, correlation):
    covariance = np.tile(np.eye(4), (batch, 2, 1, 1))
    covariance[0, 1, 0, 3] = covariance[0, 1, 3, 0] = correlation
    assert cells.precisions(covariance)[2].tolist() == [False, True][:batch]
