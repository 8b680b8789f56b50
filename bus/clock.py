"""Scenario time is integer nanoseconds, so that equal instants compare equal."""

import time

SECOND = 1_000_000_000
NEVER = 2**62


def to_ns(seconds: float) -> int:
    """Seconds as whole nanoseconds."""
    return round(seconds * SECOND)


def to_seconds(ns: int) -> float:
    """Nanoseconds as seconds."""
    return ns / SECOND


class WallClock:
    """Scenario time that is zero at the Unix time `epoch` (ns) and runs `speed` times real time."""

    def __init__(self, epoch: int, speed: float) -> None:
        self._zero = time.monotonic_ns() + epoch - time.time_ns()
        self.speed = speed

    def now(self) -> int:
        return int((time.monotonic_ns() - self._zero) * self.speed)

    def until(self, instant: int) -> float:
        """Real seconds from now to `instant`; zero once it has passed."""
        return max(0.0, (instant - self.now()) / self.speed / SECOND)
