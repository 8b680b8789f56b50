"""Tracks from sensors of which none fixes a position."""

from pathlib import Path

import numpy as np
import pytest

from support import CONSISTENT, scene
from trackbus.launch import BadInput, run

CORNERS = [[-1000, -1000], [1000, -1000], [1000, 1000], [-1000, 1000]]


def network(measures, sigma, places, scale=1.0, target=(200, 300), tracker=None, each=dict, **keys):
    sensors = {
        f"s{i}": {"measures": measures, "sigma": sigma, "period": 1.0}
        | {"position": [scale * x for x in place]}
        | each(i=i)
        for i, place in enumerate(places)
    }
    for sensor in sensors.values():
        sensor.pop("i", None)
    velocity = [scale * v for v in (10, -5, 0)[: len(target)]]
    start = {"position": [scale * x for x in target], "velocity": velocity}
    keys = {"duration": 40, "settle": 0, "runs": 100} | keys
    return scene(
        [{"motion": "cv", "q": 0.5 * scale**2}], sensors, {"t": tracker or {}}, start, **keys
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        lambda: network("range", [5], CORNERS),
        lambda: network("range", [5], CORNERS, tracker={"velocity_sigma": 20}),
        lambda: network("range", [0.005], CORNERS, scale=1e-3),
        lambda: network("range", [500], CORNERS, scale=100),
        lambda: network("range", [5], CORNERS[:3], target=(9000, 4000)),
        lambda: network("range", [5], CORNERS, each=lambda i: {"offset": i / 4}),
        lambda: network("range", [5], CORNERS, each=lambda i: {"detection_probability": 0.8}),
        lambda: network("range", [1], [[*c, 0] for c in CORNERS], target=(200, 300, 900)),
        lambda: network("bearing", [0.002], CORNERS[:2], target=(200, 3000)),
        lambda: network("bearing", [0.001], CORNERS[:2], target=(200, 20000)),
        lambda: network(
            "bearing", [0.002] * 2, [[*c, 0] for c in CORNERS[:2]], target=(0, 3e3, 900)
        ),
        lambda: network("bearing", [0.002], CORNERS[:2], each=lambda i: {"period": [0.2, 1][i]}),
    ],
    ids=[
        "ranges",
        "one-point",
        "millimetres",
        "far",
        "outside",
        "in-turn",
        "misses",
        "3-D",
        "bearings",
        "distant",
        "3-D-bearings",
        "rates",
    ],
)
def test_a_track_starts_within_three_scans_and_is_consistent(scenario):
    result = run(scenario())
    assert result.summary["estimators"]["t"]["nees"] == CONSISTENT
    assert result.metrics("t")["availability"][3:].min() > 0.95  # of runs: the rest had misses
    assert result.summary["warnings"] == []


def test_four_ranges_reach_the_kalman_filters_accuracy():
    """At the centre of a square, four ranges are two measurements of each axis."""
    ranges = network("range", [5], CORNERS, scale=10, target=(0, 0), settle=10)
    points = ranges.changed(
        {"sensors": {"p": {"measures": "position", "sigma": [5 / 2**0.5] * 2, "period": 1}}}
        | {"trackers.t.sensors": ["p"]}
    )
    ours, bound = (run(s).summary["estimators"]["t"]["position_rmse"] for s in (ranges, points))
    assert ours == pytest.approx(bound, rel=0.05)  # 3.3 standard errors of 1,000 samples


@pytest.mark.slow
def test_a_track_that_was_lost_in_a_long_outage_is_found_again():
    outage = {"f": {"outage": True, "start": 10, "end": 400}}
    result = run(network("range", [5], CORNERS, duration=420, settle=405, faults=outage, runs=50))
    assert result.summary["estimators"]["t"]["nees"] == CONSISTENT


@pytest.mark.slow
def test_two_such_trackers_are_fused():
    scenario = network("range", [5], CORNERS + [[2 * x for x in c] for c in CORNERS], settle=5)
    trackers = {
        n: {"model": "m", "sensors": [f"s{i}" for i in r]}
        for n, r in (("a", range(4)), ("b", range(4, 8)))
    }
    changes = {f"trackers.{name}": table for name, table in trackers.items()}
    changes["centres.fc"] = {"trackers": ["a", "b"], "rules": ["information", "ci"]}
    e = run(scenario.changed(changes)).summary["estimators"]
    assert e["fc.information"]["position_rmse"] == pytest.approx(e["t"]["position_rmse"], rel=0.02)
    assert e["fc.information"]["nees"] == CONSISTENT


def test_ranges_can_come_from_files():
    path = np.array([200, 300]) + np.outer(range(20), [10, -5])
    for i, corner in enumerate(CORNERS):
        rows = (f"{t},{d / 1000}" for t, d in enumerate(np.linalg.norm(path - corner, axis=1)))
        Path(f"{i}.csv").write_text("\n".join(["time,range (km)", *rows]))
    scenario = network(
        "range", [1], CORNERS, each=lambda i: {"file": f"{i}.csv"}, runs=1, duration=19
    )
    assert run(scenario).tracks("t")["mean"][-1] == pytest.approx([*path[-1], 10, -5], abs=1e-3)


@pytest.mark.parametrize(
    ("measures", "places"),
    [
        ("range", CORNERS[:2]),
        ("range", [[0, 0], [500, 500], [2000, 2000]]),
        ("bearing", CORNERS[:1]),
        ("bearing", CORNERS[:1] * 2),
    ],
)
def test_sensors_that_fix_no_single_position_are_refused(measures, places):
    with pytest.raises(BadInput, match="together they fix no single position"):
        network(measures, [0.01], places)
