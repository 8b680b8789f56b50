"""The host of all links that are on shared channels.

Links on one channel wait for each other, though their ends are different processes. So they live
here, whole, and what they deliver is passed on to its subscriber under a topic of its own. The
relay has the lowest rank, so within an instant it acts before any subscriber does.
"""

import functools
from collections import Counter

from ..links.agenda import Agenda
from ..links.channel import Channel, Slots
from ..links.faults import LinkFault
from ..links.journal import Entry, Passage
from ..links.link import Link
from ..links.statistics import RELAY, NodeStatistics
from ..node import Wiring, relayed_name
from ..protocol.wire import Frame
from .gate import Gate, link_key, own_channel
from .session import Session


class Relay:
    """To a driver it is a `Host`, but it has no node."""

    listens = True

    def __init__(self, wiring: Wiring, session: Session) -> None:
        self._wiring, self._session = wiring, session
        self._gate, self._agenda = Gate(wiring, session.batch), Agenda()
        self._topics = {route.name: route.topic for route in wiring.routes_to(RELAY)}
        self._places = {name: place for place, name in enumerate(wiring.ranks)}
        self._channels: dict[str, Channel] = {}
        self._links = {ends: self._link(*ends) for ends in wiring.relayed}
        self._mail: list[tuple[int, Frame]] = []
        self._journal: list[Entry] = []
        self._counters = Counter[str]()

    @property
    def next_event(self) -> int:
        return self._agenda.next_event

    def receive(self, now: int, frame: Frame) -> None:
        if frame.topic in self._topics:
            self._mail.append((now, frame))
        else:
            self._counters["unknown_topic"] += 1

    def advance(self, now: int) -> list[Frame]:
        """Senders of one instant come in any order, so they are put in that of the scenario."""
        mail, self._mail = self._mail, []
        mail.sort(key=lambda item: (item[0], self._places[self._topics[item[1].topic].source]))
        for time, frame in mail:
            topic = self._topics[frame.topic]
            for to in topic.subscribers:
                if link := self._links.get((topic.source, to)):
                    self._gate.admit(time, frame, topic, link)
        return [
            packet.frame._replace(topic=relayed_name(packet.frame.topic, to))
            for (_, to), link in self._links.items()
            for packet in link.advance(now)
        ]

    def amend(self, wiring: Wiring) -> None:
        for ends, link in self._links.items():
            link.amend(wiring.faults[ends])

    def note_timing(self, woke: int, done: int) -> None:
        """Its time counts as that of the links."""

    def take_journal(self) -> list[Entry]:
        entries, self._journal = self._journal, []
        return entries

    def close(self, now: int, crashed: bool) -> NodeStatistics:
        for link in self._links.values():
            link.close(now, crashed)
        return self.snapshot(crashed)

    def snapshot(self, crashed: bool) -> NodeStatistics:
        links = {"->".join(ends): link for ends, link in self._links.items()}
        return NodeStatistics(
            {},
            {name: link.snapshot(crashed) for name, link in links.items()},
            dict(self._counters),
            {name: link.fault_state() for name, link in links.items()},
        )

    def _link(self, source: str, to: str) -> Link:
        faults, noted = (
            self._wiring.faults[source, to],
            self._session.journal in ("times", "frames"),
        )
        return Link(
            faults,
            link_key(self._session.batch, source, to),
            functools.partial(self._note, source, to) if noted else None,
            self._agenda,
            lambda fault: self._channel(fault, source, to),
        )

    def _channel(self, fault: LinkFault, source: str, to: str) -> Channel:
        name, slots = fault.name if fault.shared else own_channel(fault, source, to), None
        if fault.slot:
            senders = self._wiring.senders_on(fault)
            name = f"{fault.name} (the slots of {source})"
            slots = Slots(senders.index(source), len(senders), fault.slot)
        if name not in self._channels:
            self._channels[name] = Channel(fault, name, self._agenda, self._wiring.end, slots)
        return self._channels[name]

    def _note(self, source: str, to: str, frame: Frame, sent: int, at: int, fate: str) -> None:
        """A delivery is for the subscriber to note."""
        if fate != "delivered":
            kept = frame if self._session.journal == "frames" else None
            self._journal.append(Passage(source, to, sent, at, fate, kept))
