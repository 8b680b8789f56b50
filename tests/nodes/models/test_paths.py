import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from support import SIGMAS, model
from trackbus.nodes.maths.models.noise import Noise
from trackbus.nodes.maths.models.paths import Drawn, Leg, Legs, Recorded


def drawn(m, ids):
    return Drawn(m, np.tile([0.0, 0, 100, 0], (len(ids), 1)), np.asarray(ids), 1, "a")


def test_truth_depends_neither_on_the_times_asked_nor_on_the_other_rows():
    busy, idle = drawn(model(), range(6)), drawn(model(), [4])
    for time in np.arange(0, 9, 0.37):
        busy.at(time)
    for time in (7.5, 9.0, 2.25):
        assert_allclose(busy.at(time)[4], idle.at(time)[0], rtol=1e-13)


@pytest.mark.parametrize("motion", ["cv", "ca"])
@pytest.mark.parametrize("time", [0.6, 2.0, 3.4])
def test_drawn_motion_has_the_filters_process_noise_on_and_between_steps(motion, time):
    m = model([{"motion": motion, "q": 9.0}])
    spread = np.cov(drawn(m, range(20_000)).at(time).T)
    expected = m.matrices(time).Q[0, :4, :4]
    assert_allclose(spread, expected, atol=SIGMAS * np.sqrt(2 / 20_000) * expected.max())


def test_noise_is_standard_normal_and_unrelated_across_rows_counters_and_names():
    ids = np.arange(50_000) << 32
    draws = [Noise(1, "a").normal(ids, 0, 2), Noise(1, "a").normal(ids, 1, 1)]
    draws += [Noise(1, "b").normal(ids, 0, 1), Noise(1, "a").normal(ids + 1, 0, 1)]
    # A normal's square has variance 2, and its fourth power 96.
    assert_allclose(np.cov(np.hstack(draws).T), np.eye(5), atol=SIGMAS * np.sqrt(2 / len(ids)))
    assert np.mean(draws[0] ** 4) == pytest.approx(3, abs=SIGMAS * np.sqrt(96 / draws[0].size))
    assert_array_equal(Noise(1, "a").normal(ids[7:8], 0, 2), draws[0][7:8])


def test_a_half_turn_ends_one_diameter_to_the_left_and_flight_then_goes_straight():
    path = Legs([Leg(10.0), Leg(20.0, np.pi / 20)], np.array([[0.0, 0, 100, 0]]))
    assert_allclose(path.at(35.0), [[500, 4000 / np.pi, -100, 0]], atol=1e-9)


def test_the_velocity_on_an_accelerating_turn_is_the_slope_of_the_position():
    path = Legs([Leg(30.0, 0.1, 2.0)], np.array([[0.0, 0, 0, 30, 40, 5]]))
    slope = (path.at(12.001) - path.at(11.999))[0, :3] / 0.002
    assert_allclose(slope, path.at(12.0)[0, 3:], rtol=1e-6)


def test_a_recording_is_interpolated():
    path = Recorded(np.array([0.0, 2]), np.array([[0.0, 0, 1, 1], [4, 2, 3, 1]]), rows=2)
    assert_allclose(path.at(0.5), [[1, 0.5, 1.5, 1]] * 2)
