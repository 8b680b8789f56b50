import numpy as np
import pytest
from filterpy.kalman import IMMEstimator, KalmanFilter
from numpy.testing import assert_allclose

from support import STICKY, TWO_MODES, model, position
from trackbus.nodes.maths.filters import imm
from trackbus.nodes.maths.filters.filter import IMM
from trackbus.nodes.maths.filters.mixture import Gaussian, alike, combine
from trackbus.nodes.maths.management.bank import Detections, Management
from trackbus.nodes.maths.management.labelled import Labelled
from trackbus.nodes.maths.models.sensing import SensorModel

FIRST = Gaussian(np.array([[0.0, 0, 100, 100]]), np.diag([225.0, 324, 450, 648])[None])
THREE = [*TWO_MODES, {"motion": "cv", "q": 4.0}]


def flight(rng, steps=60):
    velocity = 100 + np.cumsum(rng.normal(0, 5, (steps, 2)), axis=0)
    return np.cumsum(velocity, axis=0) + rng.normal(0, [15, 18], (steps, 2))


def track(m, measurements):
    state = alike(FIRST, m.log_prior)
    for z in measurements:
        state = imm.predict(m, state, 1.0)
        state = state if z is None else imm.update(m, state, position(z))
        yield state


def kalman(q, measurements):
    return [combine(s) for s in track(model([{"motion": "cv", "q": q}]), measurements)]


@pytest.mark.parametrize(
    ("modes", "transition"),
    [(TWO_MODES, STICKY), (THREE, [[0.9, 0.1, 0.0], [0.05, 0.8, 0.15], [0.3, 0.1, 0.6]])],
)
def test_it_equals_filterpy(rng, modes, transition):
    filters = []
    for mode in modes:
        f = KalmanFilter(4, 2)
        f.x, f.P, f.H, f.R = FIRST.mean[0], FIRST.cov[0], np.eye(2, 4), np.diag([225.0, 324])
        f.F = np.kron([[1, 1], [0, 1.0]], np.eye(2))
        f.Q = mode["q"] * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(2))
        filters.append(f)
    peer = IMMEstimator(filters, np.ones(len(modes)) / len(modes), np.array(transition))
    measurements = flight(rng)
    for z, state in zip(measurements, track(model(modes, transition), measurements), strict=True):
        peer.predict()
        peer.update(z)
        assert_allclose(combine(state).mean[0], peer.x, rtol=0, atol=1e-9)
        assert_allclose(combine(state).cov[0], peer.P, rtol=0, atol=1e-9)
        assert_allclose(np.exp(state.log_prob[0]), peer.mu, rtol=0, atol=1e-9)


def test_a_million_sigma_outlier_goes_to_the_widest_mode_and_is_then_forgotten(rng):
    clean = flight(rng, 120)
    spoilt = clean.copy()
    spoilt[20, 0] += 15e6
    states = list(track(model(), spoilt))
    assert_allclose(np.exp(states[20].log_prob), [[0, 1]], atol=1e-300)
    for state in states:
        np.linalg.cholesky(state.cov)
    *_, unspoilt = track(model(), clean)
    assert_allclose(combine(states[-1]).mean, combine(unspoilt).mean, atol=1e-3)


def test_a_mode_that_cannot_be_reached_changes_nothing(rng):
    measurements = flight(rng)
    measurements[30] += 1e5  # which the unreachable mode would explain far better
    m = model(transition=[[1.0, 0.0], [0.5, 0.5]], probabilities=[1.0, 0.0])
    for state, alone in zip(track(m, measurements), kalman(1e-4, measurements), strict=True):
        assert_allclose(combine(state).mean, alone.mean, rtol=1e-10)
        assert_allclose(combine(state).cov, alone.cov, rtol=1e-10, atol=1e-12)


def test_with_an_identity_matrix_each_mode_is_its_own_filter_however_unlikely(rng):
    measurements = flight(rng, 200)
    *_, state = track(model(transition=[[1.0, 0.0], [0.0, 1.0]]), measurements)
    assert state.log_prob[0, 0] < np.log(np.finfo(float).smallest_subnormal)
    for mode, q in enumerate((1e-4, 56.25)):
        assert_allclose(state.mean[:, mode], kalman(q, measurements)[-1].mean, rtol=1e-9)


def test_over_twenty_missed_scans_the_modes_follow_the_chain_and_the_mean_goes_straight(rng):
    states = list(track(model(), [*flight(rng, 10), *[None] * 20]))
    before, after = combine(states[9]), combine(states[-1])
    chain = np.exp(states[9].log_prob) @ np.linalg.matrix_power(STICKY, 20)
    assert_allclose(np.exp(states[-1].log_prob), chain)
    assert_allclose(after.mean[0, :2], before.mean[0, :2] + 20 * before.mean[0, 2:])
    (F, _, Q), P = model().matrices(1.0), before.cov[0]
    for state in states[10:]:  # the modes share F, so the whole gains their mean Q
        P = F[0] @ P @ F[0].T + np.tensordot(np.exp(state.log_prob[0]), Q, 1)
    assert_allclose(after.cov[0], P)
    assert_allclose(IMM(model()).coast(states[9], 20.0).cov, states[-1].cov)


def test_rows_do_not_disturb_each_other(rng):
    m, z = model(), rng.normal(100, 30, (5, 2))
    many = alike(Gaussian(FIRST.mean.repeat(5, 0), FIRST.cov.repeat(5, 0)), m.log_prior)
    many = imm.update(m, imm.predict(m, many, 1.0), position(z))
    for row in range(5):
        (one,) = track(m, z[row : row + 1])
        assert_allclose(many.mean[row], one.mean[0])


def test_the_start_is_two_point_differencing():
    """Up to the prior, which is 1,000 times wider and so has a few millionths of the weight."""
    observation = position([0, 0])
    sensors = [SensorModel("s", observation.measure, observation.R, observation.origin, 2 * 10**9)]
    filter = IMM(model([{"motion": "cv", "q": 0.0}]))
    manager = Labelled(filter, sensors, 1000 * 15 / 2, True, Management())
    ids = np.array([0])
    bank = manager.step(None, 0, [Detections(0, ids, position([10, 20]))])
    assert len(manager.confirmed(bank).ids) == 0
    bank = manager.confirmed(
        manager.step(bank, 2 * 10**9, [Detections(0, ids, position([210, -80]))])
    )
    assert_allclose(bank.state.mean[0, 0], [210, -80, 100, -50], rtol=1e-5)
    expected = np.kron([[1, 1 / 2], [1 / 2, 2 / 4]], np.diag([225, 324]))
    assert_allclose(bank.state.cov[0, 0], expected, rtol=1e-5)
