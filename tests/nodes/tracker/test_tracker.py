"""The tracker node by itself: scans in, reports out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import bodies, message, node_of, plan_for, steady_kalman
from trackbus.bus.clock import SECOND
from trackbus.bus.protocol.messages import Measurements, Report, Request, Tracks


def scan(seconds, source="s1"):
    point = [[10.0 * seconds, np.sin(seconds)]]
    return message(source, Measurements(seconds * SECOND, np.array([0]), np.array(point)))


def fed(times, changes=None):
    """The tracker after scans of these times, in this order, and all its steps."""
    node = node_of(plan_for(changes), "t1")
    return node, [node.step(max(times[: k + 1]) * SECOND, [scan(t)]) for k, t in enumerate(times)]


def test_it_settles_to_the_riccati_equations_covariance():
    (last,) = bodies(fed(range(60))[1][-1], Report)
    assert_allclose(last.cov[0, 0], steady_kalman(1.0, [2, 2])[3], atol=1e-9)


def test_a_first_point_is_reported_as_starting_but_not_scored():
    first, second = fed([0, 1])[1]
    assert [r.starting for step in (first, second) for r in bodies(step, Report)] == [True, False]
    assert [len(bodies(step, Tracks)) for step in (first, second)] == [0, 1]


@pytest.mark.parametrize(
    ("arrivals", "used", "counters"),
    [
        ([0, 1, 2, 4, 3, 5], [0, 1, 2, 3, 4, 5], {"late": 1}),
        ([0, 1, 2, 2, 3], [0, 1, 2, 3], {"duplicates": 1}),
        ([0, 1, 3, 4, 5, 2, 6], [0, 1, 3, 4, 5, 6], {"too_late": 1}),
    ],
)
def test_a_scan_out_of_order_is_put_in_its_place_or_counted(arrivals, used, counters):
    node, steps = fed(arrivals, {"trackers.t1.late_window": 2})
    (got,), (expected,) = bodies(steps[-1], Tracks), bodies(fed(used)[1][-1], Tracks)
    assert_allclose(got.mean, expected.mean)
    assert_allclose(got.cov, expected.cov)
    assert {k: n for k, n in node.counters.items() if n and not k.startswith("nis/")} == counters


def test_at_a_reduced_rate_it_is_still_scored_after_every_scan():
    _, steps = fed(range(12), {"centres.fc.pattern": "reduced-rate", "centres.fc.every": 4})
    assert set(np.diff([r.time for step in steps for r in bodies(step, Report)][-2:])) == {
        4 * SECOND
    }
    assert all(bodies(step, Tracks) for step in steps[1:])


def test_polled_it_reports_only_on_request_and_once_for_each():
    node, steps = fed(range(4), {"centres.fc.pattern": "fc-driven"})
    assert not any(bodies(step, Report) for step in steps)
    ask = [message("fc", Request(3 * SECOND))]
    (answer,) = bodies(node.step(3 * SECOND, ask), Report)
    assert (answer.time, answer.request) == (3 * SECOND, 3 * SECOND)
    assert not bodies(node.step(3 * SECOND, ask), Report)
