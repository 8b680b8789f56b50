import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from support import CONSISTENT, OVER_CONFIDENT, figures, random_tracks
from trackbus.nodes import Mixture, chernoff, ci

GRID = np.linspace(-80, 80, 64_001)


def line(*components):
    share, mean, sigma = np.array(components, float).T
    mixture = Mixture(mean[None, :, None], sigma[None, :, None, None] ** 2, np.log(share)[None])
    return mixture, norm.pdf(GRID[:, None], mean, sigma) @ share


def integrated(p, q, w):
    density = p**w * q ** (1 - w)
    mean = np.average(GRID, weights=density)
    return mean, np.average((GRID - mean) ** 2, weights=density)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ([(0.8, 0, 1), (0.2, 1, 3)], [(0.6, 0.5, 1.5), (0.4, -1, 2.5)]),
        ([(0.5, -4, 1), (0.5, 4, 1)], [(0.3, -3, 2), (0.7, 5, 1.5)]),
        ([(0.2, -2, 1), (0.5, 0, 1), (0.3, 3, 2)], [(1.0, 1, 2)]),
    ],
)
def test_it_agrees_with_numerical_integration(first, second):
    """The fit is approximate: it may add 1% to the squared error, and use half the NEES band."""
    slack = (OVER_CONFIDENT - 1) / 2
    (a, p), (b, q) = line(*first), line(*second)
    for w in (0.2, 0.5, 0.8):
        fused, (mean, variance) = chernoff([a, b], w), integrated(p, q, w)
        assert fused.mean.item() == pytest.approx(mean, abs=0.1 * variance**0.5)
        assert fused.cov.item() == pytest.approx(variance, rel=slack)
    least = min(integrated(p, q, w)[1] for w in np.linspace(0, 1, 51))
    assert chernoff([a, b]).cov.item() == pytest.approx(least, rel=slack)


def test_with_one_component_it_is_covariance_intersection(rng):
    tracks = [random_tracks(rng, 40, 4) for _ in range(2)]
    fused = chernoff([Mixture(t.mean[:, None], t.cov[:, None], np.zeros((40, 1))) for t in tracks])
    assert_allclose(fused.mean, ci(tracks).mean, atol=1e-4)
    assert_allclose(fused.cov, ci(tracks).cov, atol=1e-3)


@pytest.mark.parametrize("angle", [0, 0.6])
def test_slivers_that_cross_give_the_width_of_each(angle):
    """By symmetry w is 1/2. Their ratios span 10²⁰, and their own entries keep six digits."""
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    slivers = [
        Mixture(
            (turn @ mean)[None, None], (turn * variances @ turn.T)[None, None], np.zeros((1, 1))
        )
        for mean, variances in (([1, 500], [1e-4, 1e6]), ([-700, 2], [1e6, 1e-4]))
    ]
    fused = chernoff(slivers)
    assert_allclose(fused.mean[0], turn @ [1, 2], atol=1e-4)
    assert_allclose(fused.cov[0], 2e-4 * np.eye(2), atol=2e-8)


@pytest.mark.slow
def test_it_is_consistent_on_imm_tracks():
    changes = {"centres.fc.rules": "chernoff", "runs": 100, "trackers.centralized": None}
    assert figures(changes=changes)["fc.chernoff"]["nees"] == CONSISTENT
