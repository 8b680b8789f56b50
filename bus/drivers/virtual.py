"""Virtual time: the launcher grants instants, and the nodes go as fast as they can.

The conductor works in rounds, and tells each node that it grants which frames are on their way to
it. So a node acts on just what was sent in earlier rounds. The transports differ only in how a
grant and a frame travel, which is why they give the same numbers.

At the earliest instant that has work, a round grants one step to the nodes of the lowest rank that
has any. A poll, feedback or a neighbour in a loop gives new work, and the rounds go on until nobody
has any. That alone would do, but it costs several rounds an instant. So a node that is in no loop
may also work ahead, through any instants that all the nodes upstream of it have left behind. It
hears the same at each, and sensors, trackers and centres are all busy at once.
"""

import bisect
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple, Protocol

from ..clock import NEVER
from ..links.journal import Entry
from ..links.statistics import NodeStatistics, Snapshots
from ..node import OBSERVER, Wiring
from ..protocol.wire import Frame
from .hosts import AnyHost
from .session import Session

Sent = tuple[int, bytes]  # when a frame was published, and its topic


class Grant(NamedTuple):
    """A step at `start`, and then all work before `stop`. `due` are the frames for them."""

    start: int
    stop: int
    due: Sequence[Sent]


class Reply(NamedTuple):
    """What a host published under a grant, and when it next has work."""

    sent: Sequence[Sent]
    next_event: int


class Stage(Protocol):
    """The nodes of a run, wherever they live."""

    def begin(self, node: str, session: Session) -> None:
        """Give `node` a fresh memory, bringing it back to life if it has crashed."""
        ...

    def grant(self, grants: dict[str, Grant]) -> dict[str, Reply]:
        """Have each of these nodes `work`."""
        ...

    def finish(self, node: str, now: int, crashed: bool) -> NodeStatistics: ...


Listener = Callable[[Sequence[Entry]], None]


def work(
    host: AnyHost, grant: Grant, fetch: Callable[[bytes], Frame]
) -> Iterator[tuple[int, Frame]]:
    """What a host publishes under a grant, and when. `fetch` gives a topic's next frame."""
    now, due = grant.start, deque(grant.due)
    while True:
        while due and due[0][0] <= now:
            host.receive(now, fetch(due.popleft()[1]))
        for frame in host.advance(now):
            yield now, frame
        now = max(now, min(host.next_event, due[0][0] if due else NEVER))
        if now >= grant.stop:
            return


def conduct(
    stage: Stage,
    wiring: Wiring,
    session: Session,
    progress: Callable[[int], None],
    stride: int = 0,
) -> Snapshots:
    """Run one batch from time zero to the wiring's end.

    A node that works ahead covers up to `stride` in a round. With none, all keep in step.
    """
    snapshots: Snapshots = []
    sessions, rounds = dict.fromkeys(wiring.ranks, session), _Rounds(stage, wiring, stride)
    for node in sorted(wiring.ranks, key=lambda name: name != OBSERVER):
        stage.begin(node, session)
    for time, comes_up, node in wiring.crash_events():
        rounds.run(time, progress)
        if comes_up:
            stage.begin(node, sessions[node]._replace(start=time))
            rounds.add(node, time)
        else:
            snapshot = stage.finish(node, time, crashed=True)
            snapshots.append((node, snapshot))
            sessions[node] = sessions[node]._replace(
                incarnation=sessions[node].incarnation + 1, fault_state=snapshot.fault_state
            )
            rounds.remove(node)
    rounds.run(wiring.end + 1, progress)
    return snapshots + [(n, stage.finish(n, wiring.end, crashed=False)) for n in rounds.alive]


class _Rounds:
    """Who has work when, and what is on its way to them."""

    def __init__(self, stage: Stage, wiring: Wiring, stride: int) -> None:
        self._stage, self._ranks, self._stride = stage, wiring.ranks, stride
        self._audience = wiring.audiences()
        self._upstream, self._depth = wiring.upstream, len(set(wiring.ranks.values()))
        self._next = dict.fromkeys(wiring.ranks, 0)  # when each live node next has work
        self._due = {node: list[Sent]() for node in wiring.ranks}
        self._reached = dict.fromkeys(wiring.ranks, 0)  # by those that work ahead

    @property
    def alive(self) -> list[str]:
        return list(self._next)

    def add(self, node: str, time: int) -> None:
        self._next[node], self._due[node] = time, []

    def remove(self, node: str) -> None:
        del self._next[node]

    def run(self, stop: int, progress: Callable[[int], None]) -> None:
        """All work before `stop`. `progress` is told how far the nodes have got, on average."""
        while (now := min(self._next.values())) < stop:
            grants = self._grants(now, stop)
            replies = self._stage.grant(grants)
            for node, grant in grants.items():
                due, self._reached[node] = self._due[node], grant.stop - 1
                self._next[node] = max(
                    grant.start, min(replies[node].next_event, due[0][0] if due else NEVER)
                )
            for node in grants:
                for sent in replies[node].sent:
                    self._post(sent)
            progress(sum([max(now, time) for time in self._reached.values()]) // len(self._reached))

    def _grants(self, now: int, stop: int) -> dict[str, Grant]:
        rank = min(self._ranks[node] for node, time in self._next.items() if time == now)
        grants = {}
        for node, start in self._next.items():
            until = min(stop, self._reach(node, now))
            if start < until or (start == now and self._ranks[node] == rank):
                due = self._due[node]
                count = bisect.bisect_right(due, max(start, until - 1), key=itemgetter(0))
                grants[node], self._due[node] = Grant(start, until, due[:count]), due[count:]
        return grants

    def _reach(self, node: str, now: int) -> int:
        """How far a node may work ahead. Strides start short, so a run's pace is soon known."""
        if node not in self._upstream or not (stride := min(self._stride, now)):
            return now
        most = min(self._next[node] + stride, now + self._depth * stride) // stride * stride
        return min([most, *(self._next.get(other, NEVER) for other in self._upstream[node])])

    def _post(self, sent: Sent) -> None:
        for node in self._audience[sent[1]]:
            if node in self._next:
                bisect.insort(self._due[node], sent, key=itemgetter(0))
                self._next[node] = min(self._next[node], sent[0])
