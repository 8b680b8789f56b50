import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from support import random_tracks
from trackbus.nodes import Gaussian, ci, naive


@pytest.mark.parametrize("count", [2, 3, 6])
def test_no_other_weights_give_a_smaller_determinant(rng, count):
    tracks = [random_tracks(rng, 8, 4) for _ in range(count)]
    ours = np.linalg.slogdet(ci(tracks).cov)[1]
    for row in range(8):
        information = np.linalg.inv([track.cov[row] for track in tracks])
        best = minimize(
            lambda w, Y=information: -np.linalg.slogdet(np.tensordot(w, Y, 1))[1],
            np.full(count, 1 / count),
            bounds=[(0, 1)] * count,
            constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
            tol=1e-12,
        )
        assert ours[row] == pytest.approx(best.fun, abs=1e-6)


def test_hearing_a_track_twice_fools_naive_fusion_but_not_intersection(rng):
    track = random_tracks(rng, 3, 4)
    assert_allclose(ci([track, track]).cov, track.cov)
    assert_allclose(naive([track, track]).cov, track.cov / 2)


def test_a_track_that_is_better_in_every_direction_is_kept_as_it_is(rng):
    track = random_tracks(rng, 3, 4)
    assert_allclose(ci([Gaussian(track.mean + 1, 2 * track.cov), track]).mean, track.mean)
    assert_allclose(ci([track]).mean, track.mean)


def test_tracks_too_thin_to_invert_twice_are_fused_as_in_other_axes(rng):
    """Intersection commutes with any change of axes: here, the prediction of a new track."""
    a, b = (random_tracks(rng, 50, 4) for _ in range(2))
    thin = (np.eye(4) + np.eye(4, k=2)) @ np.diag([0.02, 0.02, 1e3, 1e3])
    fused = ci([Gaussian(t.mean @ thin.T, thin @ t.cov @ thin.T) for t in (a, b)])
    back, (mean, cov) = np.linalg.inv(thin), ci([a, b])
    assert_allclose(fused.mean @ back.T, mean, atol=1e-3 * np.sqrt(cov.max()))
    assert_allclose(back @ fused.cov @ back.T, cov, atol=1e-3 * cov.max())
