"""One fault on one link.

A message waits for the channel, takes its time on the air, and may be lost and sent again. What
gets through is copied, delayed and damaged, and then goes on to the link's next fault.
"""

from collections import deque
from collections.abc import Callable

from ..clock import SECOND
from ..protocol import wire
from .agenda import Action, Agenda, Packet
from .channel import Channel, Sender
from .faults import LinkFault, roll
from .statistics import WHOLE_LOAD, LinkStatistics

_TURNAROUND = SECOND // 10  # in the default timeout, beyond the longest round trip


class Stage:
    """`onward` takes what gets through. `end` is told of what does not, with the reason."""

    def __init__(
        self,
        fault: LinkFault,
        key: bytes,
        channel: Channel,
        agenda: Agenda,
        statistics: LinkStatistics,
        onward: Action,
        end: Callable[[int, Packet, str], None],
    ) -> None:
        self._fault, self._key, self._agenda = fault, wire.pack([key, fault.name]), agenda
        self._statistics, self._onward, self._end = statistics, onward, end
        self.queue: deque[Packet] = deque()
        self._channel, self._place = channel, channel.join(Sender(self.queue, self._transmit))
        self._count = 0  # of transmissions, each of which has its own dice
        self._lost: bool | None = None
        self._offered_at: int | None = None

    @property
    def actions(self) -> tuple[Action, ...]:
        """Those for which its packets wait on the agenda."""
        return self.enter, self._lose

    @property
    def state(self) -> tuple[int, bool | None, int]:
        """What must outlive a crash, for the faults to go on as they would have."""
        return self._count, self._lost, self._channel.free_at

    @state.setter
    def state(self, state: tuple[int, bool | None, int]) -> None:
        self._count, self._lost, self._channel.free_at = state

    def amend(self, fault: LinkFault) -> None:
        """Of a fault that acts, only the end may change."""
        if fault.end < self._fault.end:
            self._fault = fault
            self._channel.cut_short(fault)

    def enter(self, now: int, packet: Packet) -> None:
        """A packet comes to this fault, or back to it for a retry."""
        if not self._fault.start <= now < self._fault.end:
            self._statistics.retransmitted += packet.retries > 0
            self._agenda.add(now, self._onward, packet._replace(retries=0))
            return
        since = now if packet.retries else self._offered_at
        self._offered_at = self._offered_at if packet.retries else now
        if self._fault.limits and since is not None:
            for quarter, load in self._channel.loads(since, now, packet.size):
                key = f"{self._channel.name}/{quarter}"
                self._statistics.load[key] += round(min(load, 1e3) * WHOLE_LOAD)
        if dropped := self._channel.offer(now, self._place, packet):
            self._drop(now, dropped, "queue")

    def _transmit(self, now: int, done: int, packet: Packet) -> None:
        fault, conditions = self._fault, self._fault.at(now)
        dice = roll(self._key, self._count)
        self._count += 1
        self._statistics.retransmitted += packet.retries > 0
        if fault.takes_air_time and done < fault.end and done <= self._channel.horizon:
            self._statistics.air_bits[self._channel.name] += fault.bits(packet.size)
        self._lost = dice.loss < fault.loss_after(self._lost, conditions.loss)
        if fault.outage or self._lost:
            self._retry_or_lose(now, done, packet, conditions.delay)
            return
        copies = 2 if dice.duplicate < fault.duplicate else 1
        self._statistics.duplicated += copies - 1
        for copy in range(copies):
            damage = dice.bit if dice.corrupt[copy] < fault.corrupt else packet.damage
            due = done + conditions.delay + round(dice.jitter[copy] * fault.jitter)
            self._agenda.add(due, self._onward, Packet(*packet[:4], damage))

    def _retry_or_lose(self, now: int, done: int, packet: Packet, delay: int) -> None:
        fault = self._fault
        if packet.retries < fault.retries:
            usual = 2 * (delay + fault.jitter) + _TURNAROUND
            again = done + (usual if fault.timeout is None else fault.timeout)
            self._agenda.add(again, self.enter, packet._replace(retries=packet.retries + 1))
        elif done > now:
            self._agenda.add(done, self._lose, packet)
        else:
            self._lose(now, packet)

    def _lose(self, now: int, packet: Packet) -> None:
        self._drop(now, packet, "outage" if self._fault.outage else "loss")

    def _drop(self, now: int, packet: Packet, reason: str) -> None:
        self._statistics.dropped[reason] += 1
        self._end(now, packet, reason)
