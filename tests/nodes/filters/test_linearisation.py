"""Nonlinear measurements and motions of tracks that are too vague to linearise about."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import model, scene
from trackbus.launch import run
from trackbus.nodes.maths.filters import linearisation
from trackbus.nodes.maths.filters.filter import IMM
from trackbus.nodes.maths.filters.mixture import Gaussian, alike, combine
from trackbus.nodes.maths.models.curvature import second_order
from trackbus.nodes.maths.models.measurement import Observation
from trackbus.nodes.maths.models.polar import RangeBearing

RADAR = {"measures": "range-bearing", "sigma_deg": [10, 1], "period": 2}
EO = {"measures": "bearing", "sigma_deg": [0.1], "period": 0.1, "position": [-2000, 2500]}
STEADY = [{"motion": "cv", "q": 0.5}]


def test_the_second_order_moments_of_a_quadratic_are_exact():
    """For f = x y, with variances 4 and 9, the quadratic term has no mean and a variance of 36."""
    shift, root = second_order(
        lambda x: x[..., None, ::-1], np.ones((1, 2)), np.diag([4.0, 9])[None]
    )
    assert_allclose([shift.item(), (root @ root.mT).item()], [0, 36], atol=1e-12)


def test_a_vague_track_takes_a_radars_point_even_from_behind_the_radar():
    filter = IMM(model(STEADY))
    vague = Gaussian(np.array([[-500.0, 0, 0, 0]]), 1e8 * np.eye(4)[None])
    observation = Observation(
        np.array([[1000, 0.5]]), np.diag([1, 1e-6]), RangeBearing(2), np.zeros(2)
    )
    mean, cov = combine(linearisation.update(filter, alike(vague, np.zeros(1)), observation))
    assert_allclose(mean[0, :2], 1000 * np.array([np.cos(0.5), np.sin(0.5)]), atol=0.01)
    assert_allclose(cov[0, :2, :2], np.eye(2), atol=0.01)


@pytest.mark.parametrize("velocity_sigma", [None, 300, 3000])
@pytest.mark.parametrize(
    "sensors",
    [
        {"radar": RADAR, "eo": EO | {"offset": 0.01}},
        {"radar": RADAR | {"convert": False}},
        {"radar": RADAR | {"measures": "range-bearing-rate", "sigma_deg": [10, 1, 1]}},
    ],
    ids=["bearings", "extended", "range rate"],
)
def test_a_vague_start_ends_as_well_as_an_informed_one(sensors, velocity_sigma):
    """A sigma of 30 m/s is still vague beside what ten seconds of scans tell."""
    vague = {"velocity_sigma": velocity_sigma} if velocity_sigma else {}
    trackers = {"vague": vague, "informed": {"velocity_sigma": 30}}
    target = {"position": [-3000, 900], "velocity": [0, -20]}
    scenario = scene(STEADY, sensors, trackers, target, duration=20, settle=10, runs=200)
    e = run(scenario).summary["estimators"]
    assert e["vague"]["position_rmse"] < 1.1 * e["informed"]["position_rmse"]
    assert e["vague"]["nees"] < 1.15


def test_a_filter_that_is_unsure_of_a_turn_does_not_grow_sure_of_the_speed():
    modes = [{"motion": "ct", "q": 1e-6, "q_turn": 1e-6}]
    sensors = {"s": {"measures": "position", "sigma": [3, 3], "period": 3}}
    target = {"position": [0, 0], "velocity": [10, 0]}
    scenario = scene(modes, sensors, {"t": {}}, target, duration=90, settle=30, runs=400)
    scenario = scenario.changed({"models.m.turn_rate_sigma": 0.01})
    assert run(scenario).summary["estimators"]["t"]["nees"] < 1.15
