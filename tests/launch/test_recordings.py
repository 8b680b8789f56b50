"""The public recordings, as their makers left them."""

import subprocess
import sys

import numpy as np
import pytest

from support import ROOT, SAME_NEES, SAME_RMSE, figures, recording


def test_a_real_drone_flight():
    """The figures are a separate implementation's."""
    flight = {"targets.drone.file": recording("uav/UAV_Rot.csv")}
    flight["centres.fc.rules"] = ["inside", "naive"]
    e = figures(ROOT / "docs/examples/flight.toml", flight)
    reference = {"t1": 3.02, "t2": 4.80, "centralized": 2.61, "fc.inside": 2.65, "fc.naive": 2.66}
    for name, rmse in reference.items():
        assert e[name]["position_rmse"] == pytest.approx(rmse, rel=SAME_RMSE)
    assert e["fc.inside"]["nees"] == pytest.approx(1.08, abs=SAME_NEES)
    assert e["fc.naive"]["nees"] == pytest.approx(1.61, abs=SAME_NEES)


def converted(script, *arguments):
    subprocess.run([sys.executable, ROOT / "docs/examples" / script, *arguments, "out"], check=True)
    return "out/scenario.toml"


def test_fusion_passes_udacitys_mark_and_neither_tracker_does():
    source = recording("udacity/obj_pose-laser-radar-synthetic-input.txt")
    e = figures(converted("udacity.py", source), transport="zmq")
    passes = {
        name: (np.array(f["axis_rmse"]) <= [0.11, 0.11, 0.52, 0.52]).all() for name, f in e.items()
    }
    assert (passes["fc.information"], passes["lidar"], passes["radar"]) == (True, False, False)
    assert e["fc.information"]["availability"] == 1


@pytest.mark.slow
def test_autoferry_has_low_gospa_and_high_coverage_together():
    """On three of these, Stone Soup 1.9.1 reaches 10.67 m at best, or a coverage of 0.87."""
    fused = []
    for number in ("2", "3", "5", "13", "16"):
        scenario = converted("autoferry.py", recording("autoferry"), number)
        lean = {"trackers.centralized": None, "centres.fc.rules": "information"}
        found = figures(scenario, lean)
        fused.append(found["fc.information"])
        assert fused[-1]["gospa"] <= 1.02 * min(found[name]["gospa"] for name in ("lidar", "radar"))
    assert np.mean([f["gospa"] for f in fused]) <= 10.5
    assert np.mean([f["coverage"] for f in fused]) >= 0.88
