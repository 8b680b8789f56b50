"""The IMM, and the whole default run, against FilterPy."""

import time

import numpy as np
from filterpy.kalman import IMMEstimator, KalmanFilter

from measure import Line, best_of, trackbus
from support import STICKY, TWO_MODES, model, position
from trackbus.nodes.maths.filters import imm
from trackbus.nodes.maths.filters.mixture import Gaussian, alike, combine

START = np.array([0.0, 0, 100, 100]), np.diag([225.0, 324, 450, 648])
STEPS = 93
REPEATS = 30  # of one track's scans, so that a round lasts about as long as FilterPy's


def flights(rows, sigma=(15, 18)):
    rng = np.random.default_rng(1)
    velocity = 100 + np.cumsum(rng.normal(0, 5, (STEPS, rows, 2)), axis=0)
    return np.cumsum(velocity, axis=0) + rng.normal(0, sigma, (STEPS, rows, len(sigma)))[..., :2]


def filterpy_track(measurements, sigma=(15, 18)):
    filters = []
    for mode in TWO_MODES:
        f = KalmanFilter(4, len(sigma))
        f.x, f.P, f.R = START[0].copy(), START[1].copy(), np.diag(np.square(sigma, dtype=float))
        f.H, f.F = (
            np.tile(np.eye(2, 4), (len(sigma) // 2, 1)),
            np.kron([[1, 1], [0, 1.0]], np.eye(2)),
        )
        f.Q = mode["q"] * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(2))
        filters.append(f)
    peer = IMMEstimator(filters, np.array([0.5, 0.5]), np.array(STICKY))
    for z in measurements:
        peer.predict()
        peer.update(z)
    return peer.x


def our_tracks(m, scans):
    """A cycle is what FilterPy's is: mix, predict, update, weigh and combine."""
    rows = len(scans[0].z)
    state = alike(Gaussian(*(np.repeat(part[None], rows, axis=0) for part in START)), m.log_prior)
    for observation in scans:
        state = imm.update(m, imm.predict(m, state, 1.0), observation)
        estimate = combine(state)
    return estimate.mean


def imm_cycle():
    m, z = model(), flights(500)
    one, many = [position(scan[:1]) for scan in z], [position(scan) for scan in z]
    np.testing.assert_allclose(our_tracks(m, many)[0], filterpy_track(z[:, 0]), atol=1e-8)
    peer, single, batch = (
        seconds / STEPS * 1e6
        for seconds in best_of(
            30,
            lambda: filterpy_track(z[:, 0]),
            lambda: our_tracks(m, one * REPEATS),
            lambda: our_tracks(m, many),
        )
    )
    for name, ours, goal in (
        ("one track", single / REPEATS, 40),
        ("per track of 500", batch / 500, 500),
    ):
        ratio = peer / ours
        yield Line(
            f"IMM cycle, {name}",
            f"{ours:.3g} µs",
            f"FilterPy {peer:.0f} µs",
            f"{ratio:.1f}×",
            f"≥ {goal}×",
            ratio >= goal,
        )


def whole_command():
    def ours():
        return trackbus("run", "imm-inside", "--transport", "inproc").seconds

    first, second, times = flights(500), flights(500, (20, 25)), [ours(), ours()]
    start = time.perf_counter()
    for run in range(500):
        filterpy_track(first[:, run])
        filterpy_track(second[:, run], (20, 25))
        filterpy_track(np.hstack([first[:, run], second[:, run]]), (15, 18, 20, 25))
    peer, best = time.perf_counter() - start, min(*times, ours(), ours())
    yield Line(
        "`run imm-inside --transport inproc`",
        f"{best:.2f} s",
        f"FilterPy's three trackers {peer:.1f} s",
        f"{peer / best:.1f}×",
        "≥ 20×",
        peer / best >= 20,
    )
