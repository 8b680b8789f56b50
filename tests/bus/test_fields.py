"""The compiled twins pack the same bytes as the numpy forms, and pass nothing that those reject."""

import itertools

import msgpack
import numpy as np
import pytest

from support import random_tracks
from trackbus import kernels
from trackbus.bus.protocol import fields, wire
from trackbus.bus.protocol.messages import Biases, Measurements, Message, Report, Tracks

pytestmark = pytest.mark.skipif(not kernels.native, reason=kernels.WHY_NOT_COMPILED)
SIZES = {"n": 4, "m": 4, "modes": 2, "sensors": 2}
ODD = [None, True, -1, 0, 2, 257, 2**62 - 1, 2**62, -(2**62) - 1, 2**63, 1.0, "1", b"", [], {}]
ELEMENTS = [np.nan, np.inf, -1e36, 1e34, -1.0, 0.0, 1e-5, 1e3]


def bodies(rng, rows):
    ids, (mean, cov) = np.arange(rows) * 3, random_tracks(rng, rows, 4)
    modes = np.stack([mean, -mean], axis=1), np.log(np.tile([0.3, 0.7], (rows, 1)))
    both = np.stack([cov, 2 * cov], axis=1)
    yield Measurements(5, ids, mean[:, ::-1], cov)
    yield Measurements(5, ids.astype(np.int32), mean.astype(np.float32))
    yield Report(5, ids, *modes, both, 3, 2, ((1, 0, 1, 3),), ids, kept=ids + 1, starting=True)
    yield Tracks(5, "t", ids, *modes, both)
    yield Biases(5, ids, mean, cov)


def spoilt(value):
    """Each way to change one thing in a decoded value."""
    yield from ODD
    if isinstance(value, list):
        yield from (value[:-1], value + value[-1:])
        for place, item in enumerate(value):
            yield from ([*value[:place], other, *value[place + 1 :]] for other in spoilt(item))
    elif isinstance(value, bytes) and value:
        yield value[:-8]
        for element in (np.float64(each).tobytes() for each in ELEMENTS):
            yield from (element + value[8:], value[:-8] + element)


@pytest.fixture
def both_ways(monkeypatch):
    def outcomes(function):
        yield function()
        with monkeypatch.context() as patch:
            for name in ("pack_fields", "unpack_fields"):
                patch.setattr(fields, name, kernels.REFERENCES[name])
            yield function()

    return lambda function: list(outcomes(function))


def verdict(payload, kind):
    try:
        message = wire.decode(wire.seal(b"t/", payload), wire.Contract(kind, SIZES))
    except fields.Rejected as rejection:
        return str(rejection)
    return [
        (part.shape, part.dtype, part.flags.writeable, part.tobytes())
        if isinstance(part, np.ndarray)
        else part
        for part in message.body
    ]


@pytest.mark.parametrize("rows", [0, 1, 3])
def test_sound_and_spoilt_messages_fare_alike(both_ways, rng, rows):
    reasons = set()
    for body in bodies(rng, rows):
        ours, theirs = both_ways(lambda b=body: wire.encode(b"t/", Message("t", 0, 0, 5, b)))
        assert ours == theirs
        raw = msgpack.unpackb(ours.payload)
        changes = (
            {key: other} for key in raw.keys() & set(body._fields) for other in spoilt(raw[key])
        )
        payloads = [msgpack.packb(raw | change) for change in itertools.chain([{}], changes)]
        ours, theirs = both_ways(lambda p=payloads, b=body: [verdict(each, type(b)) for each in p])
        assert ours == theirs
        assert isinstance(ours[0], list)
        reasons |= {each.partition(":")[0] for each in ours if isinstance(each, str)}
    of_values = {"non-finite", "probabilities", "not-positive-definite"} if rows else set()
    assert reasons >= {"malformed", "shape", "missing-field"} | of_values
