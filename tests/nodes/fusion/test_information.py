import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import ONE_MODE, random_tracks
from trackbus.launch import load, run
from trackbus.nodes import Gaussian, information


@pytest.mark.parametrize(
    "changes",
    [
        {},
        ONE_MODE,
        {"sensors.s2.period": 0.7, "sensors.s2.offset": 0.15},
        {f"trackers.{name}.velocity_sigma": 150 for name in ("t1", "t2", "centralized")},
        {"models.manoeuvre.modes.1": {"motion": "ca", "q": 5}},
    ],
)
def test_at_full_rate_it_is_the_centralized_tracker(changes):
    result = run(load("imm-inside", changes | {"centres.fc.rules": "information", "runs": 3}))
    for key in ("mean", "cov"):
        fused, central = (result.tracks(name)[key] for name in ("fc.information", "centralized"))
        assert_allclose(fused, central, rtol=0, atol=1e-6)


def test_on_plain_arrays_it_passes_a_local_update_on_to_the_centre(rng):
    H, R, z = np.eye(2, 4), np.diag([2.0, 3.0]), rng.normal(size=(5, 2))

    def updated(track):
        K = track.cov @ H.T @ np.linalg.inv(H @ track.cov @ H.T + R)
        innovation = z - track.mean @ H.T
        return Gaussian(
            track.mean + np.einsum("rij,rj->ri", K, innovation), track.cov - K @ H @ track.cov
        )

    centre, local = random_tracks(rng, 5, 4), random_tracks(rng, 5, 4)
    fused = information(centre, [updated(local)], [local])
    assert_allclose(fused.mean, updated(centre).mean, atol=1e-10)
    assert_allclose(fused.cov, updated(centre).cov, atol=1e-10)
