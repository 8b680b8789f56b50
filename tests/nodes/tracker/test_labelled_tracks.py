"""Labelled tracks end when their targets leave, and start afresh when they jump."""

from pathlib import Path

import numpy as np
import pytest

from support import scene
from trackbus.launch import run

MODES = [{"motion": "cv", "q": 0.01}, {"motion": "cv", "q": 4}]
SENSOR = {"measures": "position", "sigma": [2, 2], "period": 1}
STAYS = {"model": "m", "position": [0, 0], "velocity": [10, 5]}
LEAVES = STAYS | {"position": [900, 900], "end": 20}


def pair(targets, sensor=None, rules=("information", "inside", "ci"), **keys):
    sensors = {name: SENSOR | (sensor or {}) for name in ("s1", "s2")}
    trackers = {"t1": {"sensors": ["s1"]}, "t2": {"sensors": ["s2"]}}
    centres = {"fc": {"trackers": ["t1", "t2"], "rules": list(rules)}}
    keys = {"duration": 60, "settle": 3, "targets": targets, "centres": centres} | keys
    return scene(MODES, sensors, trackers, **keys)


def last_seen(result, estimator, track):
    tracks = result.tracks(estimator)
    return tracks["time"][tracks["track"] == track].max()


@pytest.mark.parametrize("targets", [{"b": LEAVES, "a": STAYS}, {"b": LEAVES}], ids=len)
def test_one_miss_of_a_sure_sensor_ends_a_track_everywhere(targets):
    result = run(pair(targets))
    assert {last_seen(result, name, 0) for name in result.summary["estimators"]} == {20}


@pytest.mark.parametrize("rules", [["oatfa"], ["ci"]])
def test_feedback_and_smoothing_survive_the_last_targets_leaving(rules):
    result = run(pair({"b": LEAVES}, rules=rules).changed({"trackers.t1.smooth": True}))
    assert {last_seen(result, name, 0) for name in result.summary["estimators"]} == {20}


@pytest.mark.slow
def test_an_unsure_sensor_ends_a_track_by_bayes_rule_and_keeps_the_others():
    """The odds of staying a second are 200, and each miss multiplies them by 0.3, down to 0.01."""
    targets = {"b": LEAVES, "a": STAYS | {"count": 50, "spread": 5000}}
    result = run(pair(targets, {"detection_probability": 0.7}))
    assert 20 < last_seen(result, "t1", 0) < 20 + np.log(0.01 / 200) / np.log(0.3)
    assert (result.tracks("t1")["time"] == 60).sum() == 50


def test_a_track_coasts_through_an_excluded_zone():
    zone = {"exclude": [{"position": [300, 0], "radius": 30}]}
    result = run(pair({"a": {"legs": [], "position": [0, 0], "velocity": [10, 0]}}, zone))
    assert result.summary["estimators"]["t1"]["availability"] == 1


@pytest.mark.parametrize(("stated", "expected"), [({}, 35), ({"centres.fc.forget_after": 2}, 32)])
def test_the_centre_lets_go_of_what_only_a_silent_tracker_holds(stated, expected):
    changes = {"sensors.s2.max_range": 1000, "faults.f": {"node": "t1", "crash": 30.5}}
    far = STAYS | {"position": [5000, 0]}
    result = run(pair({"b": far, "a": STAYS}).changed(changes | stated))
    for rule in ("information", "inside", "ci"):
        assert last_seen(result, f"fc.{rule}", 0) == expected
        assert last_seen(result, f"fc.{rule}", 1) == 60


def test_a_tracker_that_was_let_go_is_taken_back():
    outage = {"faults.f": {"from": "t1", "outage": True, "start": 20, "end": 30}}
    plain = pair({"a": STAYS}, runs=100, settle=40)
    e, clean = (
        run(scenario).summary["estimators"]
        for scenario in (plain.changed(outage | {"centres.fc.forget_after": 2}), plain)
    )
    for name, figures in e.items():
        assert figures["position_rmse"] == pytest.approx(clean[name]["position_rmse"], rel=0.01)


@pytest.mark.parametrize("jump", [2e3, 3e6])
def test_a_target_that_truly_jumps_is_found_at_once(jump):
    """No instant is worse than a new track's first point: the sensor's own error, to 20%."""
    rows = [f"{t},{10 * t + jump * (t >= 30)},{3 * t},10,3" for t in range(61)]
    Path("truth.csv").write_text("\n".join(["time,x,y,vx,vy", *rows]))
    result = run(pair({"a": {"file": "truth.csv"}}, runs=100))
    assert result.summary["nodes"]["t1"]["counters"]["jumps"] == 100
    for name, figures in result.summary["estimators"].items():
        assert result.metrics(name)["position_rmse"].max() < 1.2 * np.hypot(2, 2)
        assert figures["nees"] < 1.15
