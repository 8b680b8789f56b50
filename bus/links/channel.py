"""The channel under a fault: who may send when, and how long that takes.

A channel sends one message at a time. Each link on it has its own bounded queue, and the links
take turns, a message each. Under time slots each sender has a channel to itself, whose clock runs
only during its own slots; so a long message goes on in the next slot.
"""

import functools
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..clock import NEVER, SECOND
from .agenda import Agenda, Packet
from .faults import LinkFault

QUARTERS = 4  # a mean over the whole run would hide a link that is overloaded for much of it


class Slots(NamedTuple):
    """Slot `number` of each frame of `senders` slots, from time zero. By default, all the time."""

    number: int = 0
    senders: int = 1
    length: int = SECOND

    def owned_by(self, time: int) -> int:
        """How much of the time before `time` is in these slots."""
        frames, rest = divmod(time, self.senders * self.length)
        return frames * self.length + min(max(rest - self.number * self.length, 0), self.length)

    def after(self, start: int, duration: int) -> int:
        """When these slots have lasted for `duration` since `start`."""
        if not duration:
            return start
        frames, rest = divmod(self.owned_by(start) + duration - 1, self.length)
        return (frames * self.senders + self.number) * self.length + rest + 1


class Sender(NamedTuple):
    """One link's place on a channel. `transmit` is told when a packet starts, and when it ends."""

    queue: deque[Packet]
    transmit: Callable[[int, int, Packet], None]


class Channel:
    """`name` is what its load is counted under, and `horizon` is the end of the run."""

    def __init__(
        self, fault: LinkFault, name: str, agenda: Agenda, horizon: int, slots: Slots | None = None
    ) -> None:
        self.name, self.horizon, self.free_at = name, horizon, 0
        self._fault, self._agenda, self._slots = fault, agenda, slots or Slots()
        self._senders: list[Sender] = []
        self._holder = 0  # the place of the sender that sent last
        self._called = False  # the next turn is on the agenda
        self._quarter = max(1, (min(fault.end, horizon) - fault.start) // QUARTERS)

    def join(self, sender: Sender) -> int:
        """Returns its place, to `offer` by."""
        self._senders.append(sender)
        return len(self._senders) - 1

    def cut_short(self, fault: LinkFault) -> None:
        """The same fault, with an earlier end. A message on the air still takes its time."""
        self._fault, self.free_at = fault, min(self.free_at, fault.end)
        self._agenda.hasten(self._take_turn, fault.end)

    def offer(self, now: int, place: int, packet: Packet) -> Packet | None:
        """Send a packet or queue it. Returns the one that a full queue drops, if any."""
        if not self._called and now >= self.free_at:
            self._send(now, place, packet)
            return None
        queue, dropped = self._senders[place].queue, None
        queue.insert(0 if packet.retries else len(queue), packet)
        # A link that awaits another's message holds one of its own ready, besides its queue.
        if len(queue) > self._fault.queue + (place != self._holder):
            dropped = queue.popleft() if self._fault.drop_oldest else queue.pop()
        self._call_next()
        return dropped

    def loads(self, since: int, now: int, size: int) -> Iterator[tuple[int, float]]:
        """What a message asks of each quarter of the fault's time, as a share of all that it has.

        The message is spread over the time `since` its link's last, so a steady flow loads evenly.
        """
        fault, length, since = self._fault, self._quarter, min(since, now - 1)
        first, last = ((time - fault.start) // length for time in (since, now - 1))
        for k in range(max(first, 0), min(last + 1, QUARTERS)):
            start = fault.start + k * length
            part = (min(now, start + length) - max(since, start)) / (now - since)
            yield (
                k,
                part * max(fault.spacing(size) / length, fault.bits(size) / self._capacities[k]),
            )

    @functools.cached_property
    def _capacities(self) -> list[float]:
        """The bits that each quarter can carry. Short slots count by their share."""
        fault, length, slots = self._fault, self._quarter, self._slots
        if not fault.takes_air_time:
            return [math.inf] * QUARTERS
        brief, capacities = slots.senders * slots.length <= length, []
        for start in range(fault.start, fault.start + QUARTERS * length, length):
            bits, stop = 0.0, start + length
            for a, b, rate in itertools.takewhile(
                lambda s, stop=stop: s[0] < stop, fault.bit_rates(start)
            ):
                b = min(b, stop)
                bits += (
                    rate * (b - a) / SECOND / slots.senders
                    if brief
                    else self._bits_between(a, b, rate)
                )
            capacities.append(max(1.0, bits))
        return capacities

    def _call_next(self) -> None:
        if not self._called and any(sender.queue for sender in self._senders):
            self._called = True
            self._agenda.add(self.free_at, self._take_turn)

    def _take_turn(self, now: int, _: None) -> None:
        self._called, count = False, len(self._senders)
        turns = ((self._holder + step) % count for step in range(1, count + 1))
        place = next(place for place in turns if self._senders[place].queue)
        self._send(now, place, self._senders[place].queue.popleft())
        self._call_next()

    def _send(self, now: int, place: int, packet: Packet) -> None:
        """When the fault ends, so does all waiting."""
        fault = self._fault
        done = self._last_bit(now, fault.bits(packet.size)) if fault.takes_air_time else now
        spaced = min(now + fault.spacing(packet.size), max(now, fault.end))
        self._holder, self.free_at = place, max(done, spaced)
        self._senders[place].transmit(now, done, packet)

    def _last_bit(self, now: int, bits: float) -> int:
        for start, end, rate in self._fault.bit_rates(now):
            if rate and (done := self._slots.after(start, math.ceil(bits / rate * SECOND))) <= end:
                return done
            bits = max(0.0, bits - self._bits_between(start, end, rate))
        return min(max(now, self._fault.end), NEVER)

    def _bits_between(self, start: int, end: int, rate: float) -> float:
        return rate * (self._slots.owned_by(end) - self._slots.owned_by(start)) / SECOND
