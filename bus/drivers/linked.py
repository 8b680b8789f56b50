"""A node behind its incoming links: packets in, bodies out."""

import functools
from collections.abc import Sequence

from ..links.agenda import Agenda
from ..links.channel import Channel
from ..links.faults import LinkFault
from ..links.journal import Entry, Passage, Timing, Turn
from ..links.link import Link
from ..links.statistics import NodeStatistics
from ..node import OBSERVER, Node, Wiring
from ..protocol.messages import Body, Message
from ..protocol.wire import Frame
from .gate import link_key, own_channel
from .session import Session


class LinkedNode:
    """`links` are by source. The node is stepped when they deliver, and when it wants waking."""

    def __init__(self, name: str, node: Node, wiring: Wiring, session: Session) -> None:
        self._name, self.node, self._session = name, node, session
        self._wake, self._stepped, self._agenda = session.start, False, Agenda()
        self._journal: list[Entry] = []
        self._last_step: tuple[list[Message], Sequence[tuple[str, Body]]] | None = None
        self._journalling = session.journal == "frames" or (
            session.journal == "times" and name != OBSERVER
        )
        sources = dict.fromkeys(route.topic.source for route in wiring.routes_to(name))
        self.links = {source: self._link(source, wiring) for source in sources}

    @property
    def next_event(self) -> int:
        """When the node wants waking, or a link has something to do."""
        return min(self._wake, self._agenda.next_event)

    def advance(self, now: int) -> tuple[int, Sequence[tuple[str, Body]]]:
        """Step the node if anything is due by `now`. Returns the time of that, and its outbox."""
        inbox = [packet.message for link in self.links.values() for packet in link.advance(now)]
        if not inbox and now < self._wake:
            return now, ()
        if not (inbox or self._stepped):
            now = self._session.start  # which real time has just passed
        self._stepped = True
        if self._session.journal == "frames":
            self._journal.append(Turn(self._name, self._session.incarnation, now))
        outbox, self._wake = self.node.step(now, inbox)
        self._last_step = inbox, outbox
        return now, outbox

    def amend(self, wiring: Wiring) -> None:
        """The same wiring, with faults that have come or ended during the run."""
        for source, link in self.links.items():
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

    def close(self, now: int, crashed: bool) -> None:
        for link in self.links.values():
            link.close(now, crashed)

    def snapshot(self, published: dict[str, tuple[int, int]], crashed: bool) -> NodeStatistics:
        return NodeStatistics(
            published,
            {source: link.snapshot(crashed) for source, link in self.links.items()},
            dict(self.node.counters),
            {source: link.fault_state() for source, link in self.links.items()},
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
