import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import figures, model, summary_of
from trackbus.launch import BadInput, load, run
from trackbus.nodes import Gaussian, LocalUpdate, oatfa

MANY = {"targets.aircraft.count": 40, "runs": 3}


@pytest.mark.parametrize(("q", "period"), [(1, 1), (1000, 1), (1000, 2), (1000, 4)])
def test_with_one_mode_it_is_the_sequential_kalman_filter(q, period):
    changes = {"models.manoeuvre": {"modes": [{"motion": "cv", "q": q}]}, "runs": 3}
    result = run(
        load("async-oatfa", changes | {"centres.fc.period": period, "score_every": period})
    )
    for key in ("mean", "cov"):
        assert_allclose(
            result.tracks("fc.oatfa")[key], result.tracks("centralized")[key], rtol=0, atol=1e-8
        )


def test_on_plain_arrays(rng):
    def step(dt):
        F, _, Q = model([{"motion": "cv", "q": 1000}]).matrices(dt)
        return F[0], Q[0]

    x0, P0, H, R = rng.normal(size=4), 100 * np.eye(4), np.eye(2, 4), np.diag([9.0, 4.0])
    x, P, last, updates = x0, P0, 0.0, []
    for time in (0.3, 1.1, 1.1, 2.0):
        z, (F, Q), last = rng.normal(0, 20, 2), step(time - last), time
        x, P = F @ x, F @ P @ F.T + Q
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
        x, P = x + K @ (z - H @ x), P - K @ H @ P
        updates.append(LocalUpdate((z - H @ step(time)[0] @ x0)[None], H, R, *step(2.0 - time)))
    F, Q = step(2.0)
    fused = oatfa(Gaussian((F @ x0)[None], (F @ P0 @ F.T + Q)[None]), updates)
    assert_allclose(fused.mean[0], x, atol=1e-8)
    assert_allclose(fused.cov[0], P, atol=1e-8)


def test_the_imm_form_is_close_to_centralized_and_lost_feedback_only_costs_accuracy():
    clean = figures("async-oatfa", MANY)
    for key in ("position_rmse", "velocity_rmse"):
        assert clean["fc.oatfa"][key] == pytest.approx(clean["centralized"][key], rel=0.03)
    lossy = figures("async-oatfa", MANY | {"faults.f": {"from": "fc", "loss": 0.5}})
    for name in ("fc.oatfa", "t1"):
        assert lossy[name]["position_rmse"] > 1.05 * clean[name]["position_rmse"]
        assert lossy[name]["nees"] < 1.1


@pytest.mark.parametrize(
    "changes",
    [
        {"faults.f": {"node": "fc", "crash": 30, "restart": 35}},
        {"faults.f": {"node": "t1", "crash": 30, "restart": 35}},
        {"faults.f": {"jitter": 2.5, "duplicate": 0.3, "from": ["fc", "t1", "t2"]}},
        {
            "centres.fc.pattern": "lt-driven",
            "faults.f": {"from": "fc", "outage": True, "start": 20},
        },
    ],
)
def test_the_loop_recovers(changes):
    result = run(load("async-oatfa", MANY | changes | {"duration": 64, "settle": 50}))
    assert result.summary["estimators"]["fc.oatfa"]["position_rmse"] < 100
    assert result.summary["estimators"]["fc.oatfa"]["nees"] < 1.15


def test_feedback_crosses_real_processes():
    changes = {"runs": 2, "duration": 20, "faults.f": {"loss": 0.2}}
    apart, together = (summary_of("async-oatfa", changes, transport=t) for t in ("zmq", "inproc"))
    assert apart["digest"] == together["digest"]


def test_it_has_its_trackers_to_itself():
    with pytest.raises(BadInput, match="needs its trackers to itself"):
        load("async-oatfa", {"centres.fc.rules": ["oatfa", "ci"]})
