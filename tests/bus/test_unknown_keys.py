"""Unknown keys are ignored, whatever they are and hold, at any level."""

import runpy

import msgpack
import numpy as np
import pytest
import zmq

from support import ROOT
from trackbus.bus.links.statistics import LinkStatistics, NodeStatistics
from trackbus.bus.protocol import wire
from trackbus.bus.protocol.fields import Rejected
from trackbus.bus.protocol.messages import Innovation, Message, Report
from trackbus.bus.protocol.unpacking import unpack_control
from trackbus.bus.zeromq import security
from trackbus.bus.zeromq.switchboard import LauncherConfig, Switchboard

ODD = {
    "integer": wire.pack(7),
    "nil": wire.pack(None),
    "float": wire.pack(float("nan")),
    "bytes": wire.pack(b"sent"),
    "text": wire.pack("extra"),
    "map": wire.pack({1: {2: [3]}}),
    "ext": b"\xd4\x05\x00",
    "reserved ext": b"\xd4\xf0\x00",
    "bad timestamp": b"\xd4\xff\x00",
    "bad UTF-8": b"\xa2\xff\xfe",
    "long list": wire.pack([0] * 5000),
    "long map": wire.pack({str(n): n for n in range(5000)}),
    "deep list": b"\x91" * 200 + b"\xa1\xff",
}
odd = pytest.mark.parametrize("odd", ODD.values(), ids=ODD)
CONTRACT = wire.Contract(Report)


def with_extras(value, odd):
    """`value` packed, with `odd` as a key and as a value in each of its maps."""
    packer = msgpack.Packer()
    if isinstance(value, dict):
        pairs = [odd + odd, wire.pack("unknown") + odd]
        pairs += [wire.pack(key) + with_extras(item, odd) for key, item in value.items()]
        return packer.pack_map_header(len(pairs)) + b"".join(pairs)
    if isinstance(value, list):
        items = [with_extras(item, odd) for item in value]
        return packer.pack_array_header(len(items)) + b"".join(items)
    return wire.pack(value)


def report():
    scans = (Innovation(0, 0, 0, np.ones((1, 2))),)
    body = Report(1, np.array([0]), np.ones((1, 1, 4)), np.zeros((1, 1)), innovations=scans)
    return wire.encode(b"t/", Message("t", 0, 0, 1, body))


@odd
def test_in_data(odd):
    payload = with_extras(msgpack.unpackb(report().payload), odd)
    assert wire.encode(b"t/", wire.decode(wire.seal(b"t/", payload), CONTRACT)) == report()


@pytest.mark.parametrize("field", ["history", "cov", "innovations", "starting", "scans"])
def test_a_known_field_that_cannot_be_read_is_not_taken_for_absent(field):
    packed = wire.pack(msgpack.unpackb(report().payload) | {field: "here"})
    for value in (ODD["bad UTF-8"], ODD["long list"]):
        frame = wire.seal(b"t/", packed.replace(wire.pack("here"), value))
        with pytest.raises(Rejected, match="malformed"):
            wire.decode(frame, CONTRACT)


@odd
def test_in_control_messages_and_as_their_type(odd):
    with security.open_context(None) as context:
        board = Switchboard(context, LauncherConfig("tcp://127.0.0.1:*", ""), bool, list)
        node = context.socket(zmq.DEALER)
        node.connect(board.endpoint)
        hello = {"type": "hello", "v": 1, "name": "t", "endpoint": "tcp://127.0.0.1:9"}
        node.send(with_extras(hello, odd))
        node.send(b"\x81" + wire.pack("type") + odd)
        node.send(with_extras({"type": "ready", "journal": 3, "serial": 9}, odd))
        assert all(board.listen(30_000) for _ in range(3))
        assert board.take("t", "ready")


@odd
def test_in_books(odd):
    statistics = {"type": "finished", "sent": 5, "delivered": 5, "dropped": 0, "bytes": "many"}
    plain = {"links": {"s": unpack_control(with_extras(statistics, odd))}, "counters": [1]}
    assert NodeStatistics.from_plain(plain).links == {"s": LinkStatistics(sent=5, delivered=5)}


@pytest.mark.parametrize("name", sorted(ODD.keys() - {"bad timestamp"}))
def test_in_the_foreign_example(name):
    unpack = runpy.run_path(ROOT / "docs/examples/foreign_tracker.py")["unpack"]
    assert unpack(with_extras({"type": "exit"}, ODD[name]))["type"] == "exit"
