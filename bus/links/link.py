"""One publisher to one subscriber: the one place where link faults act, in every driver.

A link lives with its subscriber. A message passes the link's faults in turn; within a fault it
waits under the caps, may be lost, is copied, delayed and damaged. Everything that waits is an
event on a heap, ordered by time and then by when it was put there.
"""

import heapq
import itertools
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..clock import NEVER
from ..protocol import wire
from ..protocol.fields import Rejected
from ..protocol.messages import Message
from ..protocol.wire import Frame
from .faults import LinkFault, roll
from .statistics import LinkStatistics

MAX_IN_FLIGHT = 100_000


class Packet(NamedTuple):
    """A frame on its way, with its decoded message and its size in bytes."""

    frame: Frame
    message: Message
    size: int
    damage: float | None = None  # where in the payload a bit is flipped, as a share of its length


class _Stage:
    """One fault on one link, with what it remembers."""

    def __init__(self, fault: LinkFault, key: bytes) -> None:
        self.fault = fault
        self.key = wire.pack([key, fault.name])
        self.count = 0
        self.lost: bool | None = None
        self.free_at = 0
        self.queue: deque[Packet] = deque()


class Link:
    """The path from one topic to one subscriber, with its faults and its statistics."""

    def __init__(
        self,
        faults: Sequence[LinkFault] = (),
        key: bytes = b"",
        note: Callable[[Frame, int, int, str], None] | None = None,
    ) -> None:
        """`key` seeds the faults. `note` is told of each frame: sent when, ended when, and how."""
        self.statistics = LinkStatistics()
        self._stages = [_Stage(fault, key) for fault in faults]
        self._note = note
        self._order = itertools.count()
        # (time, order, stage, packet); no packet means that the stage's queue may move
        self._events: list[tuple[int, int, int, Packet | None]] = []

    @property
    def next_event(self) -> int:
        return self._events[0][0] if self._events else NEVER

    def accept(self, now: int, packet: Packet) -> None:
        self.statistics.sent += 1
        self.statistics.bytes += packet.size
        if len(self._events) < MAX_IN_FLIGHT:
            self._schedule(now, 0, packet)
        else:
            self._drop(now, packet, "queue")

    def refuse(self, now: int, frame: Frame, reason: str) -> None:
        """Count a frame that was bad on arrival. It uses up none of the faults' chance."""
        self.statistics.sent += 1
        self.statistics.rejected[reason] += 1
        if self._note:
            self._note(frame, now, now, reason)

    def advance(self, now: int) -> list[Message]:
        """The messages that are due by `now`, in their order of arrival."""
        arrived = []
        while self._events and self._events[0][0] <= now:
            time, _, index, packet = heapq.heappop(self._events)
            if packet is None:
                self._release(time, index)
            elif index < len(self._stages):
                self._enter(time, index, packet)
            elif self._intact(time, packet):
                self.statistics.delivered += 1
                self._end(time, packet, "delivered")
                arrived.append(packet.message)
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
        return [(stage.count, stage.lost, stage.free_at) for stage in self._stages]

    def resume(self, fault_state: Sequence[Any]) -> None:
        for stage, state in zip(self._stages, fault_state, strict=True):
            stage.count, stage.lost, stage.free_at = state

    def _waiting(self) -> list[Packet]:
        moving = [packet for *_, packet in sorted(self._events) if packet is not None]
        return moving + [packet for stage in self._stages for packet in stage.queue]

    def _schedule(self, time: int, index: int, packet: Packet | None) -> None:
        heapq.heappush(self._events, (time, next(self._order), index, packet))

    def _enter(self, now: int, index: int, packet: Packet) -> None:
        stage = self._stages[index]
        fault = stage.fault
        if not fault.start <= now < fault.end:
            self._schedule(now, index + 1, packet)
        elif not stage.queue and now >= stage.free_at:
            self._transmit(now, index, packet)
        else:
            stage.queue.append(packet)
            if len(stage.queue) > fault.queue:
                surplus = stage.queue.popleft() if fault.drop_oldest else stage.queue.pop()
                self._drop(now, surplus, "queue")
            elif len(stage.queue) == 1:
                self._schedule(stage.free_at, index, None)

    def _release(self, now: int, index: int) -> None:
        stage = self._stages[index]
        self._transmit(now, index, stage.queue.popleft())
        if stage.queue:
            self._schedule(stage.free_at, index, None)

    def _transmit(self, now: int, index: int, packet: Packet) -> None:
        stage = self._stages[index]
        fault = stage.fault
        stage.free_at = min(now + fault.spacing(packet.size), max(now, fault.end))
        dice = roll(stage.key, stage.count)
        stage.count += 1
        stage.lost = dice.loss < fault.loss_after(stage.lost)
        if fault.outage or stage.lost:
            self._drop(now, packet, "outage" if fault.outage else "loss")
            return
        copies = 2 if dice.duplicate < fault.duplicate else 1
        self.statistics.duplicated += copies - 1
        for copy in range(copies):
            damaged = dice.corrupt[copy] < fault.corrupt
            due = now + fault.delay + round(dice.jitter[copy] * fault.jitter)
            self._schedule(due, index + 1, packet._replace(damage=dice.bit) if damaged else packet)

    def _intact(self, now: int, packet: Packet) -> bool:
        if packet.damage is None:
            return True
        payload = bytearray(packet.frame.payload)
        byte, bit = divmod(int(packet.damage * len(payload) * 8), 8)
        payload[byte] ^= 1 << bit
        frame = packet.frame._replace(payload=bytes(payload))
        try:
            wire.decode(frame, wire.Contract(type(packet.message.body)))
        except Rejected as rejection:
            self.statistics.rejected[rejection.reason] += 1
            self._end(now, packet._replace(frame=frame), rejection.reason)
            return False
        return True

    def _drop(self, now: int, packet: Packet, reason: str) -> None:
        self.statistics.dropped[reason] += 1
        self._end(now, packet, reason)

    def _end(self, now: int, packet: Packet, fate: str) -> None:
        if self._note:
            self._note(packet.frame, packet.message.sent, now, fate)
