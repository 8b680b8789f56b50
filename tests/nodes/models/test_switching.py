import numpy as np
import pytest
from numpy.testing import assert_allclose

from trackbus.nodes.maths.models.switching import Switching


def test_intervals_compose():
    chain = Switching(np.array([[0.9, 0.1], [0.3, 0.7]]), step=2.0)
    assert_allclose(chain.over(0.7) @ chain.over(1.3), chain.matrix)
    assert_allclose(chain.over(0.0), np.eye(2))


@pytest.mark.parametrize(
    "matrix",
    [
        [[0.9, 0.1, 0], [0, 0.9, 0.1], [0.1, 0, 0.9]],  # its square root has negative entries
        [[0.5, 0.5], [0.5, 0.5]],  # singular
        [[0, 1], [1, 0]],  # no real logarithm
        [[1, 0], [0, 1]],
    ],
)
def test_any_matrix_gives_probabilities_over_any_interval(matrix):
    for dt in (0.01, 0.5, 7.3):
        over = Switching(np.array(matrix, float), 1.0).over(dt)
        assert (over >= 0).all()
        assert_allclose(over.sum(axis=1), 1)
