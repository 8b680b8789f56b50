"""Each part of a joined batch is charged what its own message would have taken."""

import numpy as np
import pytest

from support import report
from trackbus.bus.node import Batch
from trackbus.bus.parts import Parts
from trackbus.bus.protocol import wire
from trackbus.bus.protocol.fields import Rejected
from trackbus.bus.protocol.messages import Message, Report
from trackbus.bus.protocol.sizes import size_of

BATCH = Batch(4, 10, 3, 1, joined=(11, 12))
CONTRACT = wire.Contract(Report, {"n": 4, "modes": 1, "sensors": 1})
EXTRAS = {"scans": 3, "basis": 2, "history": ((0, 0, 5, 3),), "request": 7, "starting": True}


def frame_of(counts, seq, parts=None, **extras):
    ids = np.concatenate([(run << 32) + np.arange(count) for run, count in counts.items()])
    body = report(1, np.ones((len(ids), 4)), **extras)._replace(ids=ids)
    return wire.encode(b"t/", Message("t", 0, seq, 0, body, parts))


@pytest.mark.parametrize("keys", range(len(EXTRAS) + 1))  # a map of 16 has a longer head
@pytest.mark.parametrize("parts", [None, ((0, 5), (2, 200))])
def test_a_portion_is_the_message_that_its_part_would_have_had(parts, keys):
    counts, extras = {10: 0, 11: 0 if parts else 2, 12: 300}, dict(list(EXTRAS.items())[:keys])
    frame = frame_of(counts, 300, parts, **extras)
    message = wire.decode(frame, CONTRACT, 3)
    portions = Parts(BATCH).portions(frame, message)
    assert [each[:2] for each in portions] == list(parts or [(k, 300) for k in range(3)])
    for part, seq, rows, size in portions:
        run = BATCH.parts[part].first
        assert (message.body.ids[rows] >> 32).tolist() == [run] * counts[run]
        assert size == size_of(frame_of({run: counts[run]}, seq, **extras))


@pytest.mark.parametrize("parts", [((3, 0),), ((-1, 0),), ((0,),), "all"])
def test_parts_are_checked_in_a_joined_batch_and_an_unknown_key_in_any_other(parts):
    frame = frame_of({10: 1}, 0, parts)
    assert wire.decode(frame, CONTRACT).parts is None
    with pytest.raises(Rejected, match="malformed"):
        wire.decode(frame, CONTRACT, 3)
