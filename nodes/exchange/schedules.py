"""When a centre fuses."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ...bus.clock import NEVER


class Arrival(NamedTuple):
    """A report that came: its tracker, its stamp, and the request that it answers."""

    tracker: int
    time: int
    request: int | None


class Decision(NamedTuple):
    """Whether to fuse now, when to be asked again, and whether to poll."""

    fuse: bool
    wake: int = NEVER
    ask: int | None = None  # the time of a request to send


class Schedule(Protocol):
    """Is told of every arrival, and decides when to fuse."""

    def decide(self, now: int, arrivals: Sequence[Arrival]) -> Decision: ...


class OnArrival:
    """Fuses whenever a report comes."""

    def decide(self, now: int, arrivals: Sequence[Arrival]) -> Decision:
        return Decision(bool(arrivals))


class Patience:
    """How long a centre waits for the rest of a round.

    A stated `deadline` is kept to the letter. Without one the wait is at most `longest`, and ends
    early once each missing tracker is later than it has ever been: waiting a whole interval for a
    report that is lost would only age those that came. Nor is a tracker awaited whose last report
    took too long to make this round.
    """

    def __init__(self, trackers: int, deadline: int | None, longest: int) -> None:
        self._deadline, self._longest = deadline, longest
        self._newest = [-NEVER] * trackers
        self._last_lag = [NEVER] * trackers
        self._worst_lag = [-NEVER] * trackers

    def note(self, now: int, tracker: int, stamp: int) -> None:
        self._newest[tracker] = max(self._newest[tracker], stamp)
        self._last_lag[tracker] = now - stamp
        self._worst_lag[tracker] = max(self._worst_lag[tracker], now - stamp)

    def closes(self, stamp: int, opened: int) -> int:
        """When to close the round for `stamp`. That is in the past if all have reported."""
        missing = [tracker for tracker, newest in enumerate(self._newest) if newest < stamp]
        if missing and self._deadline is not None:
            return opened + self._deadline
        latest = opened + self._longest
        due = [stamp + self._worst_lag[t] for t in missing if stamp + self._last_lag[t] <= latest]
        return min(max(due, default=opened), latest)


class Gather:
    """A report of a new instant opens a round. One that misses its round waits for the next."""

    def __init__(self, patience: Patience) -> None:
        self._patience = patience
        self._round: tuple[int, int] | None = None
        self._newest = -NEVER

    def decide(self, now: int, arrivals: Sequence[Arrival]) -> Decision:
        for arrival in arrivals:
            self._patience.note(now, arrival.tracker, arrival.time)
            if self._round is None and arrival.time > self._newest:
                self._round = arrival.time, now
            self._newest = max(self._newest, arrival.time)
        if self._round is None:
            return Decision(False)
        if now < (closes := self._patience.closes(*self._round)):
            return Decision(False, closes)
        self._round = None
        return Decision(True)


class Poll:
    """A request on each multiple of `period` opens a round, and closes any that is still open."""

    def __init__(self, patience: Patience, period: int) -> None:
        self._patience, self._period = patience, period
        self._round: int | None = None
        self._next: int | None = None

    def decide(self, now: int, arrivals: Sequence[Arrival]) -> Decision:
        if self._next is None:
            self._next = -(-now // self._period) * self._period
        for arrival in arrivals:
            if arrival.request is not None:
                self._patience.note(now, arrival.tracker, arrival.request)
        if now >= self._next:
            overdue, self._round = self._round is not None, now - now % self._period
            self._next = self._round + self._period
            return Decision(overdue, self._closes(self._round), ask=self._round)
        if self._round is None:
            return Decision(False, self._next)
        if now < (closes := self._closes(self._round)):
            return Decision(False, closes)
        self._round = None
        return Decision(True, self._next)

    def _closes(self, request: int) -> int:
        return min(self._patience.closes(request, request), request + self._period)
