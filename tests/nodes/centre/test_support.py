"""Tracks in a loop, at the peer p0, whose origins are t0, t1 and t2."""

import numpy as np
import pytest

from support import SECOND, bodies, message, node_of, plan_of, report, ring
from trackbus.bus.protocol.messages import Tracks

HERE, BESIDE = [0, 0, 0, 0], [0.5, 0, 0, 0]


@pytest.fixture
def peer():
    unlabelled = {"sensors.*.labelled": False, "trackers.*.velocity_sigma": 10}
    return node_of(plan_of(ring(3, ["ci"], duration=100).changed(unlabelled)), "p0")


def tracks_after(peer, seconds, means, ages):
    support = np.array([[-1 if age is None else age * SECOND for age in row] for row in ages])
    heard = message("p1", report(seconds, means, support=support), seq=seconds)
    return bodies(peer.step(seconds * SECOND, [heard]), Tracks)[-1].ids.tolist()


def test_a_track_lives_while_some_origin_has_held_it_lately(peer):
    assert tracks_after(peer, 10, [HERE], [[None, 20, 6]]) == [0]  # five reports, and one hop
    assert tracks_after(peer, 11, [HERE], [[None, 21, 7]]) == []


def test_twins_are_one_target_unless_an_origin_held_both(peer):
    assert tracks_after(peer, 10, [HERE, BESIDE], [[None, 0, 1], [None, 0, None]]) == [0, 1]
    assert tracks_after(peer, 11, [HERE, BESIDE], [[None, 0, None], [None, None, 1]]) == [0]
