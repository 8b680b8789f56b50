"""One publisher to one subscriber: the one place where link faults act, in every driver.

A link lives with its subscriber, or with the relay if it is on a shared channel. A message passes
the link's faults in turn, each a `Stage`. Everything that waits is an event on an agenda.
"""

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from ..clock import NEVER
from ..protocol import wire
from ..protocol.wire import Frame
from .agenda import Action, Agenda, Packet
from .channel import Channel
from .faults import LinkFault
from .stage import Stage
from .statistics import LinkStatistics

MAX_IN_FLIGHT = 100_000


class Link:
    """The path from one topic to one subscriber, with its faults and its statistics."""

    def __init__(
        self,
        faults: Sequence[LinkFault] = (),
        key: bytes = b"",
        note: Callable[[Frame, int, int, str], None] | None = None,
        agenda: Agenda | None = None,
        channel: Callable[[LinkFault], Channel] | None = None,
    ) -> None:
        """`key` seeds the faults. `note` is told of each frame: sent when, ended when, and how.

        `channel` gives that of each fault, on this `agenda`. By default they are the link's own.
        """
        self.statistics, self._note, self._key = LinkStatistics(), note, key
        self._agenda = Agenda() if agenda is None else agenda
        self._channel = channel or (lambda fault: Channel(fault, fault.name, self._agenda, NEVER))
        self._arrived: list[Packet] = []
        self._stages: list[Stage] = []
        self._exits: list[Action] = []  # of each stage
        self.amend(faults)

    def amend(self, faults: Sequence[LinkFault]) -> None:
        """Its faults so far, of which any may now end sooner, and then any new ones."""
        for stage, fault in zip(self._stages, faults, strict=False):
            stage.amend(fault)
        for fault in faults[len(self._stages) :]:
            self._exits.append(functools.partial(self._pass_on, len(self._stages) + 1))
            parts = self._agenda, self.statistics, self._exits[-1], self._end
            self._stages.append(Stage(fault, self._key, self._channel(fault), *parts))

    @property
    def next_event(self) -> int:
        return self._agenda.next_event

    def accept(self, now: int, packet: Packet) -> None:
        self.statistics.sent += packet.batches
        self.statistics.bytes += packet.size
        if not self._stages:
            self._arrive(now, packet)
        elif len(self._agenda) < MAX_IN_FLIGHT:
            self._agenda.add(now, self._stages[0].enter, packet)
        else:
            self.statistics.dropped["queue"] += 1
            self._end(now, packet, "queue")

    def refuse(self, now: int, frame: Frame, reason: str) -> None:
        """Count a frame that was bad on arrival. It uses up none of the faults' chance."""
        self.statistics.sent += 1
        self.statistics.rejected[reason] += 1
        if self._note:
            self._note(frame, now, now, reason)

    def advance(self, now: int) -> list[Packet]:
        """The packets that are due by `now`, in their order of arrival."""
        if self._stages:
            self._agenda.run(now)
        arrived, self._arrived = self._arrived, []
        return arrived

    def snapshot(self, crashed: bool) -> LinkStatistics:
        """What is under way counts as in flight, or as dropped if its receiver crashes."""
        waiting = len(self._waiting())
        statistics = (
            LinkStatistics(dropped=Counter(unreached=waiting))
            if crashed
            else LinkStatistics(in_flight=waiting)
        )
        statistics.add(self.statistics)
        return statistics

    def close(self, now: int, crashed: bool) -> None:
        for packet in self._waiting():
            self._end(now, packet, "unreached" if crashed else "in-flight")

    def fault_state(self) -> list[Any]:
        return [stage.state for stage in self._stages]

    def resume(self, fault_state: Sequence[Any]) -> None:
        """Faults that have come since it was taken start afresh."""
        for stage, state in zip(self._stages, fault_state, strict=False):
            stage.state = state

    def _waiting(self) -> list[Packet]:
        actions = {*self._exits, *(action for stage in self._stages for action in stage.actions)}
        return self._agenda.packets(actions) + [p for stage in self._stages for p in stage.queue]

    def _pass_on(self, place: int, now: int, packet: Packet) -> None:
        onward = self._stages[place].enter if place < len(self._stages) else self._arrive
        onward(now, packet)

    def _arrive(self, now: int, packet: Packet) -> None:
        if packet.damage is not None:
            packet = packet._replace(frame=_damaged(packet.frame, packet.damage))
            if not wire.is_intact(packet.frame):
                self.statistics.rejected["checksum"] += 1
                self._end(now, packet, "checksum")
                return
        self.statistics.delivered += packet.batches
        self._end(now, packet, "delivered")
        self._arrived.append(packet)

    def _end(self, now: int, packet: Packet, fate: str) -> None:
        if self._note:
            self._note(packet.frame, packet.message.sent, now, fate)


def _damaged(frame: Frame, where: float) -> Frame:
    payload = bytearray(frame.payload)
    byte, bit = divmod(int(where * len(payload) * 8), 8)
    payload[byte] ^= 1 << bit
    return frame._replace(payload=bytes(payload))
