"""The sensor node: it publishes a scan whenever its timetable says so."""

from collections import Counter
from collections.abc import Sequence
from typing import Protocol

from ..bus.messages import Measurements, Message
from ..bus.node import Step
from . import streams
from .returns import Screen


class Source(Protocol):
    def scan(self, time: int) -> Measurements: ...

    def next_scan(self, earliest: int) -> int: ...


class Sensor:
    def __init__(self, source: Source, screen: Screen) -> None:
        self.counters = Counter[str]()
        self._source, self._screen = source, screen
        self._next: int | None = None

    def step(self, now: int, inbox: Sequence[Message]) -> Step:
        """A sensor that wakes late still publishes every scan, so the offered rate never sags."""
        if self._next is None:
            self._next = self._source.next_scan(now)
        outbox = []
        while self._next <= now:
            outbox.append((streams.MEASUREMENTS, self._screen.apply(self._source.scan(self._next))))
            self._next = self._source.next_scan(self._next + 1)
        return Step(outbox, self._next)
