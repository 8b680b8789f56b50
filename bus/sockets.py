"""A node's two data sockets: an XPUB that it binds, and a SUB that it connects to its sources.

A subscriber's last subscription is a marker, `~name/token`. ZeroMQ passes subscriptions on in
byte order, so a publisher that has seen the marker has seen all the others, and its first message
cannot be lost to a slow joiner.
"""

from collections.abc import Callable, Iterable

import zmq

from . import security, wire
from .security import Keys
from .wire import Frame

PATIENCE_MS = 100  # how often a waiting socket lets its owner check that all is well

# In real time each end queues this many messages per peer, and the books count any beyond.
# In virtual time the grants bound the queues, so there is no limit and nothing is dropped.
HIGH_WATER_MARK = 1000

_MORE, _NOW = int(zmq.SNDMORE), int(zmq.DONTWAIT)
_EVENTS, _RCVMORE, _READABLE = zmq.EVENTS, zmq.RCVMORE, int(zmq.POLLIN)


class DataSockets:
    def __init__(
        self, context: zmq.Context, endpoint: str, keys: Keys | None, bounded: bool
    ) -> None:
        self._keys = keys
        self._out = context.socket(zmq.XPUB)
        self.inbound = context.socket(zmq.SUB)
        self._out.sndhwm = self.inbound.rcvhwm = HIGH_WATER_MARK if bounded else 0
        self._out.maxmsgsize = 4096  # only subscriptions come this way
        self.inbound.maxmsgsize = 2 * wire.MAX_PAYLOAD
        self.endpoint = security.bind(self._out, endpoint, keys)
        self._sources: dict[str, str] = {}
        self._markers: set[bytes] = set()

    def subscribe(self, topics: Iterable[str]) -> None:
        for topic in topics:
            self.inbound.subscribe(topic)

    def connect(self, source: str, endpoint: str, key: str | None) -> None:
        if former := self._sources.get(source):
            self.inbound.disconnect(former)
        self._sources[source] = endpoint
        security.connect(self.inbound, endpoint, self._keys, key)

    def await_subscribers(self, markers: Iterable[str], idle: Callable[[], None]) -> None:
        wanted = {b"\x01" + marker.encode() for marker in markers}
        while not wanted <= self._markers:
            if self._out.poll(PATIENCE_MS):
                self._markers.add(self._out.recv())
            else:
                idle()

    def send(self, frame: Frame) -> None:
        self._out.send(frame.topic, _MORE)
        self._out.send(frame.payload, _MORE)
        self._out.send(frame.checksum)

    def pending(self) -> bool:
        return bool(self.inbound.get(_EVENTS) & _READABLE)  # pyright: ignore[reportOperatorIssue]

    def receive(self) -> Frame:
        """The next message, which must be pending. Too few or too many parts fail the checksum."""
        parts = [self.inbound.recv(_NOW)]
        while self.inbound.get(_RCVMORE):
            parts.append(self.inbound.recv(_NOW))
        return Frame(*parts) if len(parts) == 3 else Frame(parts[0], b"", b"")
