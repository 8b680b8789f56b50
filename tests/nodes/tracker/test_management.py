"""Starting, confirming and ending tracks among detections without labels."""

import numpy as np
import pytest

from support import plan_for, position
from trackbus.bus.clock import SECOND
from trackbus.nodes.maths.association.weights import METHODS
from trackbus.nodes.maths.gates import IN_GATE
from trackbus.nodes.maths.management.bank import Detections, Management
from trackbus.nodes.maths.management.unlabelled import Unlabelled

DETECTION = 0.9
methods = pytest.mark.parametrize("method", METHODS)


def history(method, scans, **care):
    """The manager, and its record after each scan. They are a second apart."""
    changes = {"sensors.s1.detection_probability": DETECTION}
    source = plan_for(changes, labelled=False).trackers["t1"]
    manager = Unlabelled(
        source.filter, source.sensors, 20.0, METHODS[method], Management(**care), range(1)
    )
    records = [None]
    for second, points in enumerate(scans):
        observation = position(np.reshape(points, (-1, 2)), (2.0, 2.0))
        scan = Detections(0, np.arange(len(points)), observation)
        records.append(manager.step(records[-1], second * SECOND, [scan]))
    return manager, records[1:]


def steady(count, y=0):
    return [[[10 * k, y]] for k in range(count)]


@methods
def test_a_lone_detection_is_never_shown_and_soon_forgotten(method):
    manager, records = history(method, [[[0, 0]], [], []])
    assert [len(record.tracks.bank.ids) for record in records] == [1, 0, 0]
    assert not any(len(manager.confirmed(record).ids) for record in records)


@methods
def test_tracks_keep_their_targets_whatever_the_order_of_detections(method):
    scans = [[[10 * k, 0], [10 * k, 500]][:: (-1) ** k] for k in range(10)]
    manager, records = history(method, scans)
    bank = manager.confirmed(records[-1])
    assert list(bank.ids) == [0, 1]
    np.testing.assert_allclose(bank.state.mean[:, 0, :2], [[90, 0], [90, 500]], atol=2)


@methods
def test_each_miss_lowers_existence_by_bayes_rule_until_the_track_ends(method):
    manager, records = history(method, steady(10) + [[]] * 10, lifetime=np.inf)
    existence = records[9].tracks.bank.existence[0]
    odds = existence / (1 - existence)
    for record in records[10:]:
        odds *= 1 - DETECTION * IN_GATE
        expected = [odds / (1 + odds)] if odds / (1 + odds) > Management().end else []
        assert list(manager.confirmed(record).existence) == pytest.approx(expected)
    assert not expected


def test_delete_after_ends_a_track_that_is_still_likely():
    manager, records = history("gnn", steady(10) + [[]] * 3, delete_after=2 * SECOND)
    assert [len(manager.confirmed(record).ids) for record in records[10:]] == [1, 1, 0]


def test_a_number_is_never_used_twice():
    manager, records = history("gnn", steady(8) + [[]] * 10 + steady(8))
    assert [list(manager.confirmed(records[k]).ids) for k in (7, 17, 25)] == [[0], [], [1]]


def test_what_stands_still_is_kept_but_not_shown_under_a_least_speed():
    manager, records = history("gnn", [[[0, 900], *scan] for scan in steady(10)], min_speed=5)
    assert list(records[-1].tracks.bank.ids) == [0, 1]
    assert list(manager.confirmed(records[-1]).ids) == [1]
