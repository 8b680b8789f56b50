"""The centre node by itself: reports in, fused tracks out."""

import numpy as np
from numpy.testing import assert_allclose

from support import bodies, message, node_of, plan_for, report
from trackbus.bus.clock import SECOND
from trackbus.bus.protocol.messages import Request, Tracks

HERE, THERE = [0, 0, 0, 0], [5000, 0, 0, 0]


def centre(changes=None):
    return node_of(plan_for(changes), "fc")


def fused(step):
    return {tracks.estimator: tracks for tracks in bodies(step, Tracks)}


def test_every_rule_fuses_the_same_reports():
    inbox = [
        message("t1", report(1, [HERE], variance=1)),
        message("t2", report(1, [[5, 0, 0, 0]], variance=4)),
    ]
    tracks = fused(centre().step(SECOND, inbox))
    assert_allclose(tracks["fc.naive"].mean[0, 0], [1, 0, 0, 0])
    assert_allclose(tracks["fc.naive"].cov[0, 0], 0.8 * np.eye(4))
    # One estimate is better in every direction, so intersection gives it all the weight.
    assert_allclose(tracks["fc.ci"].cov[0, 0], np.eye(4), atol=1e-3)


def test_a_round_waits_for_the_other_tracker_until_its_deadline():
    node = centre({"centres.fc.deadline": 0.3})
    first = node.step(SECOND, [message("t1", report(1, [HERE]))])
    assert (fused(first), first.wake) == ({}, 1.3 * SECOND)
    assert fused(node.step(first.wake, []))["fc.ci"].time == SECOND


def test_a_target_that_one_tracker_sees_is_passed_on_as_it_is():
    inbox = [message("t1", report(1, [HERE, THERE])), message("t2", report(1, [HERE]))]
    tracks = fused(centre().step(SECOND, inbox))["fc.naive"]
    assert_allclose(tracks.mean[:, 0], [HERE, THERE])
    assert_allclose(tracks.cov[:, 0, 0, 0], [0.5, 1])


def test_tracks_without_labels_are_paired_by_their_states_not_their_numbers():
    node = node_of(plan_for(labelled=False), "fc")
    inbox = [message("t1", report(1, [HERE, THERE])), message("t2", report(1, [THERE, HERE]))]
    tracks = fused(node.step(SECOND, inbox))["fc.naive"]
    assert_allclose(sorted(tracks.mean[:, 0, 0]), [0, 5000])
    assert_allclose(tracks.cov[:, 0, 0, 0], 0.5)


def test_a_polling_centre_asks_and_fuses_when_all_have_answered():
    node = centre(
        {"centres.fc.pattern": "fc-driven", "centres.fc.period": 2, "centres.fc.deadline": 1}
    )
    assert bodies(node.step(2 * SECOND, []), Request) == [Request(2 * SECOND)]
    answer = report(2, [HERE], request=2 * SECOND)
    assert not fused(node.step(2 * SECOND, [message("t1", answer)]))
    assert set(fused(node.step(2 * SECOND, [message("t2", answer)]))) == {"fc.ci", "fc.naive"}
