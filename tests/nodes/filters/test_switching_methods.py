"""The second-order IMM, the multiple bias model, input estimation and the Viterbi algorithm."""

import itertools
import runpy

import numpy as np
import pytest
from filterpy.kalman import IMMEstimator, KalmanFilter
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from support import (
    CONSISTENT,
    ROOT,
    SIGMAS,
    STICKY,
    TENTH,
    TWO_MODES,
    model,
    plan_of,
    position,
    scene,
)
from trackbus.launch import BadInput, load, run
from trackbus.nodes.maths.filters.filter import IMM
from trackbus.nodes.maths.filters.input_estimation import InputEstimation
from trackbus.nodes.maths.filters.mixture import Gaussian, combine
from trackbus.nodes.maths.filters.second_order import SecondOrder
from trackbus.nodes.maths.filters.switching_bias import SwitchingBias
from trackbus.nodes.maths.filters.viterbi import Viterbi

STUDY = runpy.run_path(str(ROOT / "docs/examples/filters.py"))
START, SIGMA = np.array([0.0, 0, 100, 100]), np.array([15.0, 18.0])
H, R, P0 = np.eye(2, 4), np.diag(SIGMA**2), 400 * np.eye(4)


def states(filter, scans, sensor=None):
    """After each of `scans`, which is (times, rows, 2)."""
    rows = scans.shape[1]
    first = filter.model.augment(np.tile(START, (rows, 1)), np.tile(P0, (rows, 1, 1)))
    state = filter.start(Gaussian(*first), position(scans[0]))
    for z in scans:
        state = filter.update(filter.predict(state, 1.0), position(z)._replace(sensor=sensor))
        yield state


def wandering(rng, times=30):
    path = np.cumsum(100 + np.cumsum(rng.normal(0, 4, (times, 1, 2)), axis=0), axis=0)
    return path + rng.normal(0, SIGMA, path.shape)


def documented(name, runs=100):
    """The results of a case in the manual, with the variant and with the plain IMM."""
    case, keys = next(value for key, value in STUDY["CASES"].items() if key.startswith(f"`{name}`"))
    return [STUDY["track"](case, which, runs) for which in (keys, {})]


@pytest.mark.parametrize("second", [TWO_MODES[1], {"motion": "ca", "q": 30}], ids=["cv", "ca"])
def test_with_no_jumps_the_second_order_imm_is_the_imm(rng, second):
    m, scans = model([TWO_MODES[0], second]), wandering(rng)
    for ours, plain in zip(states(SecondOrder(m), scans), states(IMM(m), scans), strict=True):
        for part, expected in zip(ours, plain, strict=True):
            assert_allclose(part, expected, rtol=0, atol=1e-9)


def test_a_jump_that_depends_on_the_new_mode_alone_is_that_modes_process_noise(rng):
    quiet, scans = [{"motion": "cv", "q": 1}] * 2, wandering(rng)
    plain, gain = model(quiet, probabilities=[1, 0]), np.kron([[0.5], [1]], np.eye(2))
    *_, last = states(SecondOrder(plain, [[0, 7], [0, 7]]), scans)
    F, _, Q = plain.matrices(1.0)
    bank = [kalman(F[0], noise, H, START, P0) for noise in (Q[0], Q[0] + 49 * gain @ gain.T)]
    assert_allclose(combine(last).mean[0], filterpy_imm(bank, scans[:, 0])[-1], atol=1e-8)


def test_where_the_acceleration_jumps_the_second_order_imm_has_a_lower_peak():
    ours, plain = (result.metrics("t")["position_rmse"] for result in documented("second-order"))
    assert ours.max() < (1 - TENTH) * plain.max()


def kalman(F, Q, H, x, P):
    filter = KalmanFilter(len(x), 2)
    filter.F, filter.Q, filter.H, filter.R, filter.x, filter.P = F, Q, H, R, x.copy(), P.copy()
    return filter


def filterpy_imm(bank, scans):
    imm, means = IMMEstimator(bank, [1.0, 0], np.array(STICKY)), []
    for z in scans:
        imm.predict()
        imm.update(z)
        means.append(imm.x.copy())
    return np.array(means)


def test_the_bias_model_has_the_error_of_an_imm_on_the_augmented_state(rng):
    """There the quiet mode draws a new offset at each scan, and does not measure it."""
    modes, runs, times, offset = [{"motion": "cv", "q": 1}] * 2, 40, 60, 100
    sensor = {"measures": "position", "sigma": SIGMA.tolist(), "period": 1}
    plan = plan_of(scene(modes, {"s": sensor}, {"t": {}}, duration=times))
    m = model(modes)
    F, _, Q = (part[0] for part in m.matrices(1.0))
    x, truth = rng.multivariate_normal(START, P0, runs), []
    for _ in range(times):
        truth.append(x := x @ F.T + rng.multivariate_normal(np.zeros(4), Q, runs))
    truth = np.array(truth)[..., :2]
    scans = truth + rng.normal(0, SIGMA, truth.shape)
    scans[20:40] += rng.normal(0, offset, (runs, 2))

    filter = SwitchingBias(m, plan.trackers["t"].sensors, "s", [0, offset])
    ours = np.array([combine(filter.mixture(s)).mean for s in states(filter, scans, "s")])
    first = np.r_[START, 0, 0], block_diag(P0, offset**2 * np.eye(2))
    augmented = [
        (
            block_diag(F, on * np.eye(2)),
            block_diag(Q, (1 - on) * offset**2 * np.eye(2)),
            np.c_[H, on * np.eye(2)],
        )
        for on in (0, 1)
    ]
    theirs = [
        filterpy_imm([kalman(*mode, *first) for mode in augmented], scans[:, k])
        for k in range(runs)
    ]
    errors = [np.sqrt(np.mean((e[..., :2] - truth) ** 2)) for e in (ours, np.stack(theirs, axis=1))]
    assert errors[0] == pytest.approx(errors[1], rel=0.05)


def test_with_an_acceleration_as_its_bias_it_has_the_error_of_the_imm_and_is_imam():
    case, _ = STUDY["CASES"]["`imam`, in turns"]
    imbm, imam, plain = (
        STUDY["track"](case, {"filter": name}, 50).summary["estimators"]["t"]["position_rmse"]
        for name in ("imbm", "imam", "imm")
    )
    assert imbm == imam == pytest.approx(plain, rel=0.05)


@pytest.mark.slow
def test_it_follows_a_bias_that_comes_and_goes_where_the_imm_is_over_confident():
    ours, plain = (result.summary for result in documented("imbm", 500))
    assert ours["estimators"]["t"]["nees"] == CONSISTENT
    assert not ours["warnings"]
    assert plain["warnings"]


def test_with_one_sensor_it_says_what_it_cannot_tell():
    notes = STUDY["track"](*STUDY["CASES"]["`imbm`, with that sensor alone"], 1).summary["notes"]
    assert any("passes for motion" in note for note in notes)


def test_input_estimation_recovers_a_step_and_its_onset(rng):
    rows, onset, step, t = 200, 20, np.array([20.0, -10]), np.arange(1.0, 31)[:, None, None]
    path = 100 * t + step * np.maximum(t - onset, 0) ** 2 / 2
    filter = InputEstimation(model([{"motion": "ca", "q": 0}]), step_sigma=20)
    *_, last = states(filter, path + rng.normal(0, SIGMA, (len(t), rows, 2)))
    ago, acceleration = filter.likeliest_step(last)
    assert np.median(ago) == len(t) - onset
    assert np.mean(np.abs(ago - (len(t) - onset)) <= 1) > 1 - TENTH
    # Given the onset, a parabola through the ten points since then would have this error.
    powers, errors = np.vander(range(10), 3), acceleration[ago == len(t) - onset] - step
    alone = 2 * SIGMA * np.sqrt(np.linalg.inv(powers.T @ powers)[0, 0])
    assert (np.sqrt(np.mean(errors**2, axis=0)) < alone).all()
    assert (np.abs(errors.mean(axis=0)) < SIGMAS * alone / np.sqrt(len(errors))).all()


def test_input_estimation_is_consistent_and_like_an_imm_under_steps():
    ours, plain = (result.summary["estimators"]["t"] for result in documented("input-estimation"))
    assert ours["nees"] == CONSISTENT
    assert ours["position_rmse"] == pytest.approx(plain["position_rmse"], rel=TENTH)


def path_likelihood(m, modes, scans):
    """Of the modes at the scans, whatever the mode before the first; and the last estimate."""
    F, _, Q = m.matrices(1.0)
    x, P = START, P0
    weight = (m.probabilities * np.array(STICKY)[:, modes[0]]).max()
    weight *= np.prod([STICKY[a][b] for a, b in itertools.pairwise(modes)])
    for mode, z in zip(modes, scans, strict=True):
        x, P = F[mode] @ x, F[mode] @ P @ F[mode].T + Q[mode]
        S = H @ P @ H.T + R
        weight *= multivariate_normal(H @ x, S).pdf(z)
        K = P @ H.T @ np.linalg.inv(S)
        x, P = x + K @ (z - H @ x), P - K @ S @ K.T
    return weight, x, P


@pytest.mark.parametrize("jerk", [0, 60, 200])
def test_over_two_steps_viterbi_keeps_what_an_exhaustive_search_finds(rng, jerk):
    m, scans = model(probabilities=[0.7, 0.3]), wandering(rng, 2)
    scans[1] += jerk
    filter = Viterbi(m)
    *_, last = map(filter.mixture, states(filter, scans))
    paths = [[path_likelihood(m, (a, b), scans[:, 0]) for a in range(2)] for b in range(2)]
    weight, mean, cov = zip(*(max(into, key=lambda path: path[0]) for into in paths), strict=True)
    assert_allclose(last.mean[0], mean, atol=1e-9)
    assert_allclose(last.cov[0], cov, atol=1e-9)
    assert_allclose(np.exp(last.log_prob[0]), np.divide(weight, sum(weight)), atol=1e-12)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"filter": "second-order", "options": {"jump_sigma": [1, 2, 3]}}, "2 rows of 2"),
        ({"filter": "second-order", "options": {"jump_sigma": -1}}, "from 0 up"),
        ({"filter": "imbm"}, "plain cv mode first"),
        ({"filter": "input-estimation"}, "single mode, of ca"),
    ],
)
def test_what_does_not_fit_is_refused(keys, words):
    tracker = {"sensors": ["s1"], "model": "manoeuvre"} | keys
    with pytest.raises(BadInput, match=words):
        run(load("imm-inside", {"trackers.t": tracker}))
