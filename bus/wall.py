"""Real time: every node keeps its own clock, and the launcher only starts and ends the batch.

Nobody waits for anybody. A node that vanishes is missed, its last interim statement stands for
it, and when a node of its name says hello it is wired in again as a new incarnation.
"""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from .books import FAULTS_NOT_APPLIED, Statement, Statements
from .clock import SECOND, WallClock
from .host import Shift
from .node import OBSERVER
from .remote import RemoteStage
from .sockets import PATIENCE_MS

_HEAD_START = SECOND // 10  # for the order to start to reach every node
_LAST_INSTANT = 0.05  # real seconds for polls and their answers at the very end
_LONGEST_FINISH = 10.0


def keep_time(
    stage: RemoteStage, speed: float, shift: Shift, progress: Callable[[int], None]
) -> Statements:
    """Run one batch from time zero to the wiring's end, at `speed` times real time."""
    for node in (OBSERVER, *stage.nodes):
        stage.begin(node, shift)
    return _Timekeeper(stage, shift, speed).run(progress)


class _Timekeeper:
    def __init__(self, stage: RemoteStage, shift: Shift, speed: float) -> None:
        self._stage, self._board = stage, stage.board
        self._statements: Statements = []
        self._shifts = dict.fromkeys(stage.nodes, shift)
        self._running: set[str] = set()
        self._foreign: set[str] = set()
        self._start = {"epoch": time.time_ns() + _HEAD_START, "speed": speed}
        self._clock = stage.observer.clock = WallClock(**self._start)
        self._speed, self._end = speed, stage.wiring.end

    def run(self, progress: Callable[[int], None]) -> Statements:
        for node in self._stage.nodes:
            self._set_going(node)
        upheavals = deque(self._stage.wiring.upheavals())
        close = self._end + round(_LAST_INSTANT * self._speed * SECOND)
        while (now := self._clock.now()) < close:
            while upheavals and upheavals[0][0] <= now:
                _, comes_up, node = upheavals.popleft()
                if comes_up:
                    self._board.release(node)
                else:
                    self._finish(node, now, crashed=True)
                    self._stage.dismiss(node)
                    if any(later == node for _, _, later in upheavals):
                        self._board.hold(node)  # a process is slow to start, so it starts now
                        self._stage.crew.start(node, self._board.endpoint)
            self._take_back()
            self._attend(upheavals[0][0] if upheavals else close)
            progress(min(max(now, 0), self._end))
        for _, _, node in upheavals:  # which a busy launcher may not have reached
            self._board.release(node)
        for node in sorted(self._stage.nodes, key=self._stage.wiring.ranks.__getitem__):
            self._finish(node, self._end, crashed=False)
        return [
            *self._statements,
            (OBSERVER, self._stage.finish(OBSERVER, self._end, crashed=False)),
        ]

    def _attend(self, until: int) -> None:
        if self._stage.observer.pump(self._clock, until):
            self._board.listen(0)
        self._board.tend()
        self._stage.listener(self._stage.observer.host.take_journal())
        for node in self._stage.deaths():
            self._write_off(node)
            self._stage.dismiss(node)

    def _take_back(self) -> None:
        newcomers = list(dict.fromkeys(self._board.newcomers))
        if not newcomers:
            return
        self._stage.introduce(confirm=False)
        for node in newcomers:
            self._write_off(node)
            start = min(max(self._clock.now(), 0), self._end)
            self._stage.order_to_begin(node, self._shifts[node]._replace(start=start))
            self._set_going(node)

    def _set_going(self, node: str) -> None:
        self._board.send(node, "start", **self._start, end=self._end)
        self._running.add(node)
        if self._board.peers[node].hosted:
            self._foreign.discard(node)
        else:
            self._foreign.add(node)

    def _finish(self, node: str, now: int, crashed: bool) -> None:
        if node not in self._running or node not in self._board.peers:
            return
        self._board.send(node, "finish", now=now, crashed=crashed)
        give_up = time.monotonic() + _LONGEST_FINISH
        while node in self._running and time.monotonic() < give_up:
            if reply := self._board.take(node, "finished"):
                self._settle(node, reply)
            else:
                self._attend(self._clock.now() + round(PATIENCE_MS * 1e6 * self._speed))
        if node in self._running:
            self._write_off(node)
            self._stage.dismiss(node)

    def _write_off(self, node: str) -> None:
        if node in self._running:
            self._settle(node, self._board.interim.get(node, {}))
            self._statements[-1][1].counters["vanished"] = 1

    def _settle(self, node: str, plain: dict[str, Any]) -> None:
        foreign = node in self._foreign
        try:
            statement = Statement.from_plain(self._sifted(node, plain) if foreign else plain)
        except (TypeError, ValueError, LookupError, AttributeError, OverflowError):
            statement = Statement({}, {}, {"unreadable_statements": 1}, {})  # a foreign node's slip
        statement.counters.pop(FAULTS_NOT_APPLIED, None)
        if foreign and self._stage.wiring.has_faults_for(node):
            statement.counters[FAULTS_NOT_APPLIED] = 1
        self._statements.append((node, statement))
        self._running.discard(node)
        self._board.interim.pop(node, None)
        shift = self._shifts[node]
        self._shifts[node] = shift._replace(
            incarnation=shift.incarnation + 1, fault_state=statement.fault_state
        )

    def _sifted(self, node: str, plain: dict[str, Any]) -> dict[str, Any]:
        """A foreign node's statement, in which a key that names no neighbour may hold anything."""
        ends = self._stage.wiring.links()
        published, links = plain.get("published") or {}, plain.get("links") or {}
        return {
            "published": {to: sent for to, sent in published.items() if (node, to) in ends},
            "links": {source: books for source, books in links.items() if (source, node) in ends},
            "counters": plain.get("counters"),
        }
