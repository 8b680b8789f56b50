"""The rule `parallel-pda`, on one target in clutter."""

import functools

import pytest

from support import OVER_CONFIDENT, TENTH, scene
from trackbus.launch import BadInput, run

SENSOR = {"measures": "position", "sigma": [15, 15], "period": 1, "max_range": 1500}
SENSOR |= {"detection_probability": 0.6, "clutter": 40}
TRACKER = {"velocity_sigma": 20, "association": "pda"}
ALONE = {"trackers.centralized": None}


def cluttered(changes=None):
    trackers = {"t1": {"sensors": ["s1"]}, "t2": {"sensors": ["s2"]}, "centralized": {}}
    return scene(
        [{"motion": "cv", "q": 0.05}, {"motion": "cv", "q": 6}],
        {"s1": SENSOR, "s2": dict(SENSOR)},
        {name: TRACKER | keys for name, keys in trackers.items()},
        duration=45,
        settle=15,
        runs=24,
        gospa_cutoff=100,
        centres={"fc": {"trackers": ["t1", "t2"], "rules": ["parallel-pda"]}},
    ).changed(changes or {})


@functools.cache
def free_links():
    return run(cluttered()).summary["estimators"]


@pytest.mark.slow
def test_it_has_the_error_of_the_centralized_filter():
    ours, centralized = free_links()["fc.parallel-pda"], free_links()["centralized"]
    assert ours["position_rmse"] == pytest.approx(centralized["position_rmse"], rel=0.05)
    assert ours["nees"] < OVER_CONFIDENT


@pytest.mark.slow
def test_it_loses_fewer_tracks_than_either_tracker_alone():
    alone = run(cluttered(ALONE | {"centres": {}})).summary["estimators"]
    ours = free_links()["fc.parallel-pda"]
    assert ours["coverage"] > max(tracker["coverage"] for tracker in alone.values())
    assert ours["switches"] <= min(tracker["switches"] for tracker in alone.values())


@pytest.mark.slow
@pytest.mark.parametrize("loss", [0.5, 1])
def test_lost_feedback_does_not_make_it_over_confident(loss):
    changes = ALONE | {"faults.down": {"from": "fc", "loss": loss}, "runs": 10}
    ours = run(cluttered(changes)).summary["estimators"]["fc.parallel-pda"]
    assert ours["nees"] < OVER_CONFIDENT
    assert ours["coverage"] > 1 - TENTH


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["full", "compact"])
def test_under_faults_both_transports_agree(encoding):
    changes = ALONE | {"runs": 2, "duration": 20, "centres.fc.encoding": encoding}
    scenario = cluttered(changes | {"faults.f": {"from": ["fc", "t1"], "loss": 0.3, "jitter": 2}})
    here, there = (run(scenario, transport=name).summary for name in ("inproc", "zmq"))
    assert here["digest"] == there["digest"]
    assert not any(link["rejected"] for link in here["links"].values())


def test_labelled_detections_are_refused():
    labelled = {"sensors.*.clutter": 0, "trackers.*.association": None}
    with pytest.raises(BadInput, match="no labels"):
        cluttered(labelled)
