"""One node with its incoming links: frames in, frames out, no sockets and no clock.

Every driver runs its nodes in hosts, so the checks, faults and books are the same in all.
"""

import dataclasses
import functools
from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from . import wire
from .books import Entry, Passage, Statement, Timing, Turn
from .clock import SECOND
from .fields import Rejected
from .link import Link, Packet
from .messages import RUN_SHIFT, Body, Message, Report, Request
from .node import OBSERVER, Batch, Node, Topic, Wiring
from .wire import Frame

# How far a stamp may lie ahead of the receiver's clock, beyond the declared clock offsets.
MAX_SKEW = SECOND

# What a host writes down: nothing, each message's fate, that with its bytes, or its own timing.
Journal = Literal["none", "times", "frames", "latency"]


class Shift(NamedTuple):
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
    def __init__(self, name: str, node: Node, wiring: Wiring, shift: Shift) -> None:
        self._name, self._node, self._shift = name, node, shift
        self._wake, self._stepped = shift.start, False
        self._offset = wiring.clock_offsets.get(name, 0)
        self._horizon = MAX_SKEW + sum(map(abs, wiring.clock_offsets.values()))
        self._heard = {topic.name: topic for topic in wiring.heard_by(name)}
        self._streams = {topic.stream: (topic.name, topic) for topic in wiring.published_by(name)}
        self._seq = Counter[str]()
        self._bytes = Counter[str]()
        self._journal: list[Entry] = []
        self._last_step: tuple[list[Message], Sequence[tuple[str, Body]]] | None = None
        self._journalling = shift.journal == "frames" or (
            shift.journal == "times" and name != OBSERVER
        )
        self._links = {t.source: self._link(t.source, wiring) for t in self._heard.values()}

    @property
    def next_event(self) -> int:
        """When the node wants waking, or a link has something to do."""
        return min((self._wake, *(link.next_event for link in self._links.values())))

    @property
    def listens(self) -> bool:
        return bool(self._links)

    def receive(self, now: int, frame: Frame) -> None:
        topic = self._heard.get(frame.topic)
        if topic is None:
            self._node.counters["unknown_topic"] += 1
            return
        link = self._links[topic.source]
        try:
            message = wire.decode(frame, topic.contract)
            self._check(now, topic, message)
        except Rejected as rejection:
            link.refuse(now, frame, rejection.reason)
        else:
            size = wire.size_of_one_run(frame, message.body, self._shift.batch.runs)
            link.accept(now, Packet(frame, message, size))

    def advance(self, now: int) -> list[Frame]:
        """Step the node if anything is due by `now`, and return what it publishes."""
        inbox = [message for link in self._links.values() for message in link.advance(now)]
        if not inbox and now < self._wake:
            return []
        if not (inbox or self._stepped):
            now = self._shift.start  # which real time has just passed
        self._stepped = True
        if self._shift.journal == "frames":
            self._journal.append(Turn(self._name, self._shift.incarnation, now))
        outbox, self._wake = self._node.step(now, inbox)
        self._last_step = inbox, outbox
        return [self._publish(now, s, body) for s, body in outbox if s in self._streams]

    def note_timing(self, woke: int, done: int) -> None:
        """The driver says when the last `advance` began and ended."""
        if self._shift.journal == "latency" and self._last_step:
            (inbox, outbox), self._last_step = self._last_step, None
            heard = tuple((message.source, message.body.time) for message in inbox)
            said = tuple((stream, body.time) for stream, body in outbox)
            self._journal.append(Timing(self._name, woke, done, heard, said))

    def take_journal(self) -> list[Entry]:
        entries, self._journal = self._journal, []
        return entries

    def close(self, now: int, crashed: bool) -> Statement:
        for link in self._links.values():
            link.close(now, crashed)
        return self.statement(crashed)

    def statement(self, crashed: bool) -> Statement:
        published: dict[str, tuple[int, int]] = {}
        for stream, (_, topic) in self._streams.items():
            for to in topic.subscribers:
                messages, size = published.get(to, (0, 0))
                published[to] = (messages + self._seq[stream], size + self._bytes[stream])
        return Statement(
            published,
            {source: link.statement(crashed) for source, link in self._links.items()},
            dict(self._node.counters),
            {source: link.fault_state() for source, link in self._links.items()},
        )

    def _link(self, source: str, wiring: Wiring) -> Link:
        batch = self._shift.batch
        link = Link(
            wiring.faults.get((source, self._name), ()),
            wire.pack([batch.seed, batch.number, source, self._name]),
            functools.partial(self._note, source) if self._journalling else None,
        )
        if self._shift.fault_state:
            link.resume(self._shift.fault_state[source])
        return link

    def _note(self, source: str, frame: Frame, sent: int, at: int, fate: str) -> None:
        kept = frame if self._shift.journal == "frames" else None
        self._journal.append(Passage(source, self._name, sent, at, fate, kept))

    def _check(self, now: int, topic: Topic, message: Message) -> None:
        body, batch = message.body, self._shift.batch
        if message.source != topic.source:
            raise Rejected("source", f"'{message.source}' on a topic of '{topic.source}'")
        if max(message.sent, body.time) > now + self._horizon:
            raise Rejected("future", "stamped ahead of the receiver's clock")
        if min(message.sent, body.time - _reach(body)) < -self._horizon:
            raise Rejected("past", "stamped before the run began")
        if not isinstance(body, Request) and len(body.ids):
            first, last = body.ids.item(0) >> RUN_SHIFT, body.ids.item(-1) >> RUN_SHIFT
            if first < batch.first or last >= batch.first + batch.runs:
                raise Rejected("ids", "a row belongs to no run of this batch")

    def _publish(self, now: int, stream: str, body: Body) -> Frame:
        if self._offset:
            body = dataclasses.replace(body, time=body.time + self._offset)
        message = Message(self._name, self._shift.incarnation, self._seq[stream], now, body)
        frame = wire.encode(self._streams[stream][0], message)
        if len(frame.payload) > wire.MAX_PAYLOAD:
            raise ValueError(
                f"a message of {len(frame.payload):,} bytes is over the limit of "
                f"{wire.MAX_PAYLOAD:,}; use fewer targets or modes"
            )
        self._seq[stream] += 1
        self._bytes[stream] += wire.size_of_one_run(frame, body, self._shift.batch.runs)
        return frame


def _reach(body: Body) -> int:
    """How far back from its stamp a body speaks of."""
    if not isinstance(body, Report):
        return 0
    ages = [age + interval * (count - 1) for _, age, interval, count in body.history or ()]
    return max(ages + [item.age for item in body.innovations or ()], default=0)
