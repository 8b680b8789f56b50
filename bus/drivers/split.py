"""The host of a centre in a joined batch: each part has its own centre, behind its own links.

A frame is decoded and checked once, and each part gets its rows as the message that it would have
had alone, with that message's number and size. So its faults and its figures are those that it has
alone. What the parts publish for one time goes out together again.
"""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from ..links.agenda import Packet
from ..links.journal import Entry
from ..links.statistics import LinkStatistics, NodeStatistics
from ..node import NodeFactory, Wiring
from ..parts import Parts
from ..protocol.fields import Rejected
from ..protocol.messages import Body, Message, Report, Tracks
from ..protocol.wire import PER_ROW, Frame
from .gate import Gate
from .linked import LinkedNode
from .publisher import Publisher
from .session import Session

_ROW_FIELDS = [Report._fields.index(name) for name in PER_ROW[Report]]


class SplitHost:
    """To a driver it is a `Host`. Its nodes hear reports and publish tracks."""

    listens = True

    def __init__(self, name: str, make: NodeFactory, wiring: Wiring, session: Session) -> None:
        batch = session.batch
        self._heard = {route.name: route.topic for route in wiring.routes_to(name)}
        self._gate, self._parts = Gate(wiring, batch), Parts(batch)
        self._publisher = Publisher(name, wiring, batch, session.incarnation)
        self._nodes = [
            LinkedNode(
                name, make(name, part), wiring, Session(part, "none" if k else session.journal)
            )
            for k, part in enumerate(batch.parts)
        ]
        self._next = [node.next_event for node in self._nodes]

    @property
    def next_event(self) -> int:
        return min(self._next)

    def receive(self, now: int, frame: Frame) -> None:
        topic = self._heard[frame.topic]
        try:
            message = self._gate.checked(now, frame, topic)
        except Rejected as rejection:
            for node in self._nodes:
                node.links[topic.source].refuse(now, frame, rejection.reason)
            return
        for part, seq, rows, size in self._parts.portions(frame, message):
            own = Message(*message[:2], seq, message.sent, _cut(message.body, rows))
            self._nodes[part].links[topic.source].accept(now, Packet(frame, own, size))
            self._next[part] = now

    def advance(self, now: int) -> list[Frame]:
        alike: dict[tuple[str, str, int, int], dict[int, Tracks]] = defaultdict(dict)
        for part, node in enumerate(self._nodes):
            if self._next[part] <= now:
                for stream, body in node.advance(now)[1]:
                    assert isinstance(body, Tracks)
                    alike[stream, body.estimator, body.time, body.mean.shape[1]][part] = body
                self._next[part] = node.next_event
        return [
            self._publisher.publish(now, stream, _joined(list(bodies.values())), list(bodies))
            for (stream, *_), bodies in alike.items()
        ]

    def amend(self, wiring: Wiring) -> None:
        for node in self._nodes:
            node.amend(wiring)

    def note_timing(self, woke: int, done: int) -> None:
        """Latency is measured on one run."""

    def take_journal(self) -> list[Entry]:
        """Only the first part keeps one."""
        return self._nodes[0].take_journal()

    def close(self, now: int, crashed: bool) -> NodeStatistics:
        for node in self._nodes:
            node.close(now, crashed)
        return self.snapshot(crashed)

    def snapshot(self, crashed: bool) -> NodeStatistics:
        """The sums over the parts. Of each fault's states, that which has met the most."""
        snapshots = [node.snapshot({}, crashed) for node in self._nodes]
        links, counters = {s: LinkStatistics() for s in snapshots[0].links}, Counter[str]()
        for snapshot in snapshots:
            counters.update(snapshot.counters)
            for source, statistics in snapshot.links.items():
                links[source].add(statistics)
        states = {
            source: [
                max(stage, key=lambda state: state[0])
                for stage in zip(*(each.fault_state[source] for each in snapshots), strict=True)
            ]
            for source in links
        }
        return NodeStatistics(self._publisher.published(), links, dict(counters), states)


def _cut(report: Body, rows: slice) -> Report:
    fields: list[Any] = [*report]
    for place in _ROW_FIELDS:
        if fields[place] is not None:
            fields[place] = fields[place][rows]
    return Report._make(fields)


def _joined(bodies: list[Tracks]) -> Tracks:
    arrays = {name: np.concatenate([getattr(b, name) for b in bodies]) for name in PER_ROW[Tracks]}
    return bodies[0]._replace(**arrays)
