"""Ghosts, hulls, shadows, echoes, cameras and offsets, in simulated scenes."""

import numpy as np
import pytest

from support import TENTH, chance_nees, figures, scene
from trackbus.launch import BadInput, load, run

CV = [{"motion": "cv", "q": 0.01}]
SENSOR = {"measures": "position", "sigma": [3, 3], "period": 1, "max_range": 2000}
SENSOR |= {"detection_probability": 0.9, "clutter": 2}
TRACKER = {"velocity_sigma": 10}


def boats(*starts, **keys):
    tables = ({"position": s[:2], "velocity": s[2:]} | (keys or {"model": "m"}) for s in starts)
    return {"targets": {f"b{k}": table for k, table in enumerate(tables)}}


def harbour(sensors, trackers, targets, **keys):
    own = {name: TRACKER | table for name, table in trackers.items()}
    keys = {"duration": 80, "settle": 10, "runs": 5, "gospa_cutoff": 40} | keys
    return scene(CV, sensors, own, **keys).changed(targets)


def three_trackers(targets, first=None):
    sensors = {"s1": SENSOR | (first or {}), "s2": SENSOR, "s3": SENSOR}
    trackers = {f"t{k}": {"sensors": [f"s{k}"]} for k in (1, 2, 3)}
    return harbour(
        sensors, trackers, targets, centres={"fc": {"trackers": list(trackers), "rules": "ci"}}
    )


@pytest.fixture
def haunted(rng):
    """The first sensor's recording has three ghosts, and a far boat that only it can see."""
    real = np.array([[200, 0, 3, 1], [-300, 400, 0, -4], [0, 2500, 2, 0]])
    ghosts = np.array([[600, 600, 1, 0], [-500, -500, 0, 0], [0, -900, -2, 2]])
    both, lines = np.vstack([real, ghosts]), ["time,x,y"]
    for time in range(81):
        points = both[:, :2] + time * both[:, 2:] + rng.normal(0, 3, (6, 2))
        lines += [f"{time},{x},{y}" for x, y in points[rng.random(6) < 0.9]]
    with open("s1.csv", "w") as file:
        file.write("\n".join(lines))
    targets = boats(*real.tolist(), legs=[])
    return three_trackers(targets, {"file": "s1.csv", "max_range": 3000})


def test_ghosts_are_withheld_and_a_target_that_one_alone_can_see_is_not(haunted):
    summary = run(haunted).summary
    ours, theirs = (summary["estimators"][name] for name in ("fc.ci", "t1"))
    assert ours["false_tracks"] <= theirs["false_tracks"] / 5
    assert ours["coverage"] >= theirs["coverage"] > 1 - TENTH
    assert any("withheld" in note for note in summary["notes"])


@pytest.mark.parametrize(
    "changes",
    [
        {"centres.fc.confirm": 0},
        {"faults.f": {"from": ["t2", "t3"], "outage": True, "start": 2}},
        {"sensors.s2.max_range": 550, "sensors.s3.max_range": 550},
    ],
)
def test_a_tracker_that_is_silent_or_out_of_range_says_nothing(haunted, changes):
    found = figures(haunted, changes)
    assert found["fc.ci"]["false_tracks"] == pytest.approx(found["t1"]["false_tracks"], rel=TENTH)


def test_trackers_that_never_agree_do_not_cancel_each_other():
    scenario = three_trackers(boats([200, 0, 3, 1]), {"bias": [300, 0]})
    found = figures(scenario, {"centres.fc.trackers": "t1,t2"})
    assert found["fc.ci"]["coverage"] == pytest.approx(found["t2"]["coverage"], abs=0.01)


def alone(sensor, targets, tracker=None):
    return harbour({"s": SENSOR | sensor}, {"t": tracker or {}}, targets)


def test_a_hull_is_one_target():
    ship = alone({"hull": 60, "returns": 3}, boats([500, 0, 0, 5]))
    assert figures(ship)["t"]["false_tracks"] < 2 * TENTH  # of the two that its returns would make
    assert figures(ship, {"sensors.s.merge_within": 35})["t"]["position_rmse"] < 60 / 3 / 2


def test_an_echo_is_not_shown():
    found = figures(alone({"hull": 30, "echoes": 0.9}, boats([400, -200, 0, 5])))["t"]
    assert found["false_tracks"] < TENTH
    assert found["coverage"] > 1 - TENTH


def test_a_track_outlasts_a_shadow():
    passing = boats([200, 0, 0, 0], [600, -200, 0, 5], legs=[])
    result = run(alone({"hull": 30, "shadows": True}, passing, {"delete_after": 5}))
    assert result.summary["estimators"]["t"]["switches"] == 0
    hidden = result.tracks("t")["cov"][:, 0, 0]
    assert hidden.max() > 3**2 > np.median(hidden)  # for 18 s it had no detection
    assert result.summary["estimators"]["t"]["coverage"] > 1 - TENTH


def test_cameras_update_and_confirm_tracks_without_labels():
    radar = SENSOR | {"sigma": [20, 20], "period": 4}
    camera = SENSOR | {"measures": "bearing", "sigma": [0.002], "period": 0.5, "clutter": 1}
    trackers = {"radar": {"sensors": ["r"]}, "both": {}}
    targets = boats([800, 0, 0, 3], [0, 900, 3, 0])
    result = run(
        harbour({"r": radar, "c": camera}, trackers, targets, runs=20, settle=0, gospa_cutoff=100)
    )
    radar, both = (result.summary["estimators"][name] for name in trackers)
    assert both["position_rmse"] < (1 - TENTH) * radar["position_rmse"]
    assert both["nees"] == chance_nees(40, seconds=40)
    first = [np.argmax(result.metrics(name)["coverage"] > 1 / 2) for name in trackers]
    assert first[1] < first[0]
    with pytest.raises(BadInput, match="some sensor must fix a position"):
        result.scenario.changed({"trackers.both.sensors": "c"})


OFFSETS = {"sensors.s2.bias": [30, 0], "faults.late": {"node": "t2", "clock_offset": 0.3}}
OFFSETS |= {
    "centres.fc.align": True,
    "centres.fc.rules": "information,inside,ci",
    "trackers.centralized": None,
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        (
            "imm-inside",
            {"runs": 20, "targets.aircraft.count": 5, "targets.aircraft.velocity_spread": 60},
        ),
        ("crossing-targets", {"centres.fc.association_sigma": 30}),
    ],
)
def test_offsets_are_found_and_removed(name, changes):
    summary = run(load(name, OFFSETS | changes)).summary
    found = summary["offsets"]["fc"]
    assert [found[key]["mean"] for key in ("t2.x", "t2.time")] == pytest.approx(
        [30, 0.3], rel=TENTH
    )
    assert max(own["nees"] for own in summary["estimators"].values() if own["rule"]) <= 1.2


def test_the_nis_is_one_on_a_matched_model_and_warns_without_truth(rng):
    assert figures(changes={"runs": 50})["t1"]["nis"] == chance_nees(50 * 92, seconds=10, states=2)
    rows = np.column_stack([np.arange(200), rng.normal(0, 30, (200, 2))])
    np.savetxt("still.csv", rows, delimiter=",", header="time,x,y", comments="")
    sensor = {"measures": "position", "sigma": [10, 10], "file": "still.csv"}
    document = {"models": {"m": {"modes": [{"motion": "cv", "q": 0}]}}, "sensors": {"s": sensor}}
    summary = run(document | {"trackers": {"t": {"sensors": "s", "model": "m"}}}).summary
    assert summary["estimators"]["t"]["nis"] / 3**2 == chance_nees(198, seconds=10, states=2)
    assert "trackbus tune" in summary["warnings"][0]
