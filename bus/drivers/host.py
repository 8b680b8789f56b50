"""One node with its incoming links: frames in, frames out, no sockets and no clock.

Every driver runs its nodes in hosts, so the checks, faults and statistics are the same in all.
"""

import dataclasses
import functools
from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from ..links.agenda import Agenda
from ..links.channel import Channel
from ..links.faults import LinkFault
from ..links.journal import Entry, Passage, Timing, Turn
from ..links.link import Link
from ..links.statistics import NodeStatistics
from ..node import OBSERVER, Batch, Node, Wiring
from ..protocol import wire
from ..protocol.messages import Body, Message
from ..protocol.wire import Frame
from .gate import Gate, link_key, own_channel

# What a host writes down: nothing, each message's fate, that with its bytes, or its own timing.
Journal = Literal["none", "times", "frames", "latency"]


class Session(NamedTuple):
    """One stretch of a node's life: from the start of a batch, or a restart, to its end."""

    batch: Batch
    journal: Journal = "none"
    start: int = 0
    incarnation: int = 0
    fault_state: dict[str, list[Any]] | None = None


class NodeFailure(Exception):
    """A node raised or died, which ends the run."""

    def __init__(self, node: str, error: str, trace: str = "") -> None:
        super().__init__(f"node '{node}' failed: {error}")
        self.trace = trace


class Host:
    """One node behind its incoming links: frames in, frames out, under any driver."""

    def __init__(self, name: str, node: Node, wiring: Wiring, session: Session) -> None:
        self._name, self._node, self._session = name, node, session
        self._wake, self._stepped = session.start, False
        self._offset = wiring.clock_offsets.get(name, 0)
        self._gate, self._agenda = Gate(wiring, session.batch), Agenda()
        self._heard = {route.name: route.topic for route in wiring.routes_to(name)}
        self._streams = {topic.stream: (topic.name, topic) for topic in wiring.published_by(name)}
        self._seq = Counter[str]()
        self._bytes = Counter[str]()
        self._journal: list[Entry] = []
        self._last_step: tuple[list[Message], Sequence[tuple[str, Body]]] | None = None
        self._journalling = session.journal == "frames" or (
            session.journal == "times" and name != OBSERVER
        )
        self._links = {t.source: self._link(t.source, wiring) for t in self._heard.values()}

    @property
    def next_event(self) -> int:
        """When the node wants waking, or a link has something to do."""
        return min(self._wake, self._agenda.next_event)

    @property
    def listens(self) -> bool:
        return bool(self._links)

    def receive(self, now: int, frame: Frame) -> None:
        topic = self._heard.get(frame.topic)
        if topic is None:
            self._node.counters["unknown_topic"] += 1
            return
        if frame.topic != topic.name:
            frame = frame._replace(topic=topic.name)  # it came through the relay
        self._gate.admit(now, frame, topic, self._links[topic.source])

    def advance(self, now: int) -> list[Frame]:
        """Step the node if anything is due by `now`, and return what it publishes."""
        inbox = [packet.message for link in self._links.values() for packet in link.advance(now)]
        if not inbox and now < self._wake:
            return []
        if not (inbox or self._stepped):
            now = self._session.start  # which real time has just passed
        self._stepped = True
        if self._session.journal == "frames":
            self._journal.append(Turn(self._name, self._session.incarnation, now))
        outbox, self._wake = self._node.step(now, inbox)
        self._last_step = inbox, outbox
        return [self._publish(now, s, body) for s, body in outbox if s in self._streams]

    def amend(self, wiring: Wiring) -> None:
        """The same wiring, with faults that have come or ended during the run."""
        for source, link in self._links.items():
            link.amend(self._faults(source, wiring))

    def note_timing(self, woke: int, done: int) -> None:
        """The driver says when the last `advance` began and ended."""
        if self._session.journal == "latency" and self._last_step:
            (inbox, outbox), self._last_step = self._last_step, None
            heard = tuple((message.source, message.body.time) for message in inbox)
            said = tuple((stream, body.time) for stream, body in outbox)
            self._journal.append(Timing(self._name, woke, done, heard, said))

    def take_journal(self) -> list[Entry]:
        entries, self._journal = self._journal, []
        return entries

    def close(self, now: int, crashed: bool) -> NodeStatistics:
        for link in self._links.values():
            link.close(now, crashed)
        return self.snapshot(crashed)

    def snapshot(self, crashed: bool) -> NodeStatistics:
        published: dict[str, tuple[int, int]] = {}
        for stream, (_, topic) in self._streams.items():
            for to in topic.subscribers:
                messages, size = published.get(to, (0, 0))
                published[to] = (messages + self._seq[stream], size + self._bytes[stream])
        return NodeStatistics(
            published,
            {source: link.snapshot(crashed) for source, link in self._links.items()},
            dict(self._node.counters),
            {source: link.fault_state() for source, link in self._links.items()},
        )

    def _link(self, source: str, wiring: Wiring) -> Link:
        ends, agenda = (source, self._name), self._agenda
        link = Link(
            self._faults(source, wiring),
            link_key(self._session.batch, *ends),
            functools.partial(self._note, source) if self._journalling else None,
            agenda,
            lambda fault: Channel(fault, own_channel(fault, *ends), agenda, wiring.end),
        )
        if self._session.fault_state:
            link.resume(self._session.fault_state[source])
        return link

    def _faults(self, source: str, wiring: Wiring) -> Sequence[LinkFault]:
        ends = source, self._name
        return () if ends in wiring.relayed else wiring.faults.get(ends, ())

    def _note(self, source: str, frame: Frame, sent: int, at: int, fate: str) -> None:
        kept = frame if self._session.journal == "frames" else None
        self._journal.append(Passage(source, self._name, sent, at, fate, kept))

    def _publish(self, now: int, stream: str, body: Body) -> Frame:
        if self._offset:
            body = dataclasses.replace(body, time=body.time + self._offset)
        message = Message(self._name, self._session.incarnation, self._seq[stream], now, body)
        name, topic = self._streams[stream]
        frame = wire.encode(name, message, topic.contract.compact)
        if len(frame.payload) > wire.MAX_PAYLOAD:
            raise ValueError(
                f"a message of {len(frame.payload):,} bytes is over the limit of "
                f"{wire.MAX_PAYLOAD:,}; use fewer targets or modes"
            )
        self._seq[stream] += 1
        self._bytes[stream] += wire.size_of_one_run(frame, body, self._session.batch.runs)
        return frame
