"""One node with its incoming links: frames in, frames out, no sockets and no clock.

Every driver runs its nodes in hosts, so the checks, faults and statistics are the same in all.
"""

from ..links.journal import Entry
from ..links.statistics import NodeStatistics
from ..node import Node, Wiring
from ..protocol.wire import Frame
from .gate import Gate
from .linked import LinkedNode
from .publisher import Publisher
from .session import Session


class NodeFailure(Exception):
    """A node raised or died, which ends the run."""

    def __init__(self, node: str, error: str, trace: str = "") -> None:
        super().__init__(f"node '{node}' failed: {error}")
        self.trace = trace


class Host:
    """One node behind its incoming links: frames in, frames out, under any driver."""

    def __init__(self, name: str, node: Node, wiring: Wiring, session: Session) -> None:
        self._heard = {route.name: route.topic for route in wiring.routes_to(name)}
        self._gate = Gate(wiring, session.batch)
        self._linked = LinkedNode(name, node, wiring, session)
        self._publisher = Publisher(name, wiring, session.batch, session.incarnation)
        self.listens = bool(self._heard)

    @property
    def next_event(self) -> int:
        """When the node wants waking, or a link has something to do."""
        return self._linked.next_event

    def receive(self, now: int, frame: Frame) -> None:
        topic = self._heard.get(frame.topic)
        if topic is None:
            self._linked.node.counters["unknown_topic"] += 1
            return
        if frame.topic != topic.name:
            frame = frame._replace(topic=topic.name)  # it came through the relay
        self._gate.admit(now, frame, topic, self._linked.links[topic.source])

    def advance(self, now: int) -> list[Frame]:
        """Step the node if anything is due by `now`, and return what it publishes."""
        (now, outbox), publisher = self._linked.advance(now), self._publisher
        return [publisher.publish(now, s, body) for s, body in outbox if s in publisher.topics]

    def amend(self, wiring: Wiring) -> None:
        """The same wiring, with faults that have come or ended during the run."""
        self._linked.amend(wiring)

    def note_timing(self, woke: int, done: int) -> None:
        """The driver says when the last `advance` began and ended."""
        self._linked.note_timing(woke, done)

    def take_journal(self) -> list[Entry]:
        return self._linked.take_journal()

    def close(self, now: int, crashed: bool) -> NodeStatistics:
        self._linked.close(now, crashed)
        return self.snapshot(crashed)

    def snapshot(self, crashed: bool) -> NodeStatistics:
        return self._linked.snapshot(self._publisher.published(), crashed)
