"""Keys, on loopback. Each stranger is followed by a friend, whose success shows that time enough
has passed."""

import itertools

import pytest
import zmq

from support import eventually
from trackbus.bus.protocol import wire
from trackbus.bus.zeromq import security
from trackbus.bus.zeromq.addresses import is_local
from trackbus.bus.zeromq.security import Keys
from trackbus.bus.zeromq.sockets import HIGH_WATER_MARK, DataSockets
from trackbus.bus.zeromq.switchboard import LauncherConfig, Switchboard

LOOPBACK = "tcp://127.0.0.1:*"
PAIRS = [[key.decode() for key in zmq.curve_keypair()] for _ in range(3)]
OURS, FRIEND = (Keys(*pair, (PAIRS[0][0], PAIRS[1][0])) for pair in PAIRS[:2])
UNLISTED = Keys(*PAIRS[2], tuple(pair[0] for pair in PAIRS))
FRAME = wire.seal(b"a/tracks/", b"payload")
strangers = pytest.mark.parametrize("stranger", [None, UNLISTED], ids=["no key", "unlisted key"])


@pytest.fixture
def context():
    with security.open_context(OURS) as context:
        yield context


def subscriber(context, keys, publisher, publisher_key, marker):
    sockets = DataSockets(context, LOOPBACK, keys, bounded=True)
    sockets.subscribe(["a/", marker])
    sockets.connect("a", publisher.endpoint, publisher_key)
    return sockets


def await_marker(publisher, marker):
    tries = itertools.count()
    publisher.await_subscribers([marker], lambda: next(tries) < 100 or pytest.fail("no subscriber"))


@strangers
def test_a_stranger_cannot_read_data(context, stranger):
    publisher = DataSockets(context, LOOPBACK, OURS, bounded=True)
    spy = subscriber(context, stranger, publisher, OURS.public, "~spy")
    friend = subscriber(context, FRIEND, publisher, OURS.public, "~friend")
    await_marker(publisher, "~friend")
    for _ in range(5):
        publisher.send(FRAME)
        assert not spy.inbound.poll(50)
    assert eventually(friend.pending) and friend.receive() == FRAME


@strangers
def test_a_stranger_cannot_publish_data(context, stranger):
    with security.open_context(stranger) as theirs:
        impostor = DataSockets(theirs, LOOPBACK, stranger, bounded=True)
        friend = DataSockets(context, LOOPBACK, FRIEND, bounded=True)
        victim = subscriber(context, OURS, impostor, FRIEND.public, "~victim")
        victim.connect("b", friend.endpoint, FRIEND.public)
        await_marker(friend, "~victim")
        for _ in range(5):
            impostor.send(FRAME._replace(payload=b"forged"))
            assert not victim.inbound.poll(50)
        friend.send(FRAME)
        assert eventually(victim.pending) and victim.receive() == FRAME


def greet(context, board, keys, name, **more):
    socket = context.socket(zmq.DEALER)
    security.connect(socket, board.endpoint, keys, OURS.public)
    hello = {
        "type": "hello",
        "v": 1,
        "name": name,
        "endpoint": "tcp://127.0.0.1:9",
        "key": FRIEND.public,
    }
    socket.send(wire.pack(hello | more))
    return socket


@strangers
def test_a_stranger_can_neither_speak_nor_hear_on_the_control_socket(context, stranger):
    board = Switchboard(context, LauncherConfig(LOOPBACK, "", keys=OURS), lambda name: True, list)
    spy, friend = greet(context, board, stranger, "spy"), greet(context, board, FRIEND, "friend")
    assert board.listen(10_000)
    assert not board.listen(300)
    assert list(board.peers) == ["friend"]
    board.send("friend", "exit")
    assert friend.poll(10_000)
    assert not spy.poll(50)


@pytest.mark.parametrize(
    ("hello", "reason"),
    [
        ({"v": 2}, "speaks version 1"),
        ({"endpoint": "nonsense"}, "must be tcp://"),
        ({"fingerprint": "x"}, "differs"),
    ],
)
def test_a_bad_hello_is_refused_with_the_reason(context, hello, reason):
    board = Switchboard(context, LauncherConfig(LOOPBACK, ""), lambda name: True, list)
    peer = greet(context, board, None, "t1", **hello)
    assert board.listen(10_000) and peer.poll(10_000)
    assert reason in wire.unpack(peer.recv())["reason"]
    assert not board.peers


def test_which_endpoints_are_local():
    assert all(
        map(is_local, ["ipc://a", "tcp://127.0.0.2:1", "tcp://[::1]:1", "tcp://localhost:1"])
    )
    assert not any(map(is_local, ["tcp://*:1", "tcp://192.0.2.1:1", "tcp://127.0.0.1.example:1"]))


def test_a_subscriber_that_never_reads_holds_only_so_much(context):
    publisher = DataSockets(context, LOOPBACK, None, bounded=True)
    slow = subscriber(context, None, publisher, None, "~slow")
    await_marker(publisher, "~slow")
    for _ in range(10 * HIGH_WATER_MARK):
        publisher.send(FRAME._replace(payload=bytes(10_000)))
    held = 0
    while slow.inbound.poll(300):
        held += bool(slow.receive())
    assert HIGH_WATER_MARK <= held < 4 * HIGH_WATER_MARK
