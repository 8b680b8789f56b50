"""One pass of a run, batch by batch, with any driver."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...bus.clock import to_seconds
from ...bus.drivers.host import Session
from ...bus.drivers.inproc import LocalStage
from ...bus.drivers.virtual import conduct
from ...bus.links.journal import Entry, Passage
from ...bus.links.statistics import RunStatistics
from ...bus.node import OBSERVER, Batch, Node
from ..assembly.nodes import build_node
from ..assembly.plan import Plan
from ..assembly.truth import build_world
from ..assembly.wiring import batch_count, batches, build_wiring, sent_needs
from ..results.outcome import MOST_PASSAGES
from ..scoring.observer import Observer, Scores
from ..scoring.passes import Pass

if TYPE_CHECKING:
    from ..running.recorder import Recorder


class PassRunner:
    """`progress` is told the share of the pass that is done."""

    def __init__(
        self, plan: Plan, progress: Callable[[float], None], recorder: "Recorder | None"
    ) -> None:
        self._plan, self._progress, self._recorder = plan, progress, recorder
        self._wiring = build_wiring(plan)
        self._totals = RunStatistics(self._wiring.links())
        self._scores = Scores(plan)
        self._passages: list[Passage] = []
        self._real_time = False

    def in_process(self) -> Pass:
        """Run it here, in virtual time."""
        stage = LocalStage(self._wiring, self._make, self._listen)
        self._drive(functools.partial(conduct, stage, self._wiring))
        return self._finished(stage.pids)

    def in_processes(self, speed: float | None, key: Path | None) -> Pass:
        """Run it over ZeroMQ: on the wall clock if there is a `speed`."""
        from ...bus.zeromq.wall import keep_time  # only these runs pay for importing ZeroMQ
        from ..running.stage import open_stage

        self._real_time = bool(speed)
        with open_stage(self._plan, bool(speed), self._make, self._listen, key=key) as stage:
            if speed:
                self._drive(functools.partial(keep_time, stage, speed))
            else:
                self._drive(functools.partial(conduct, stage, self._wiring))
            return self._finished(dict(stage.pids))

    def _finished(self, pids: dict[str, list[int]]) -> Pass:
        plan = self._plan
        seconds = batch_count(plan) * to_seconds(plan.end)
        sent = {centre: sent_needs(plan, centre) for centre in plan.spec.centres}
        return Pass(plan, self._scores, self._totals, pids, seconds, sent, self._passages)

    def _drive(self, driver: Callable[[Session, Callable[[int], None]], Any]) -> None:
        count = batch_count(self._plan)
        for batch in batches(self._plan):
            self._first_batch = batch.number == 0
            journal = "frames" if self._recorder else "times" if self._first_batch else "none"
            if self._recorder:
                self._recorder.begin(batch)
            snapshots = driver(
                Session(batch, journal), functools.partial(self._tick, batch.number, count)
            )
            self._observer.close()
            for node, snapshot in snapshots:
                self._totals.enter(node, snapshot)
            if self._recorder:
                self._recorder.end(snapshots)

    def _tick(self, done: int, count: int, now: int) -> None:
        self._progress((done + now / self._plan.end) / count)

    def _make(self, name: str, batch: Batch) -> Node:
        if name != OBSERVER:
            return build_node(self._plan, name, batch)
        truth = build_world(self._plan, batch).at
        self._observer = Observer(self._plan, batch, self._scores, truth, self._real_time)
        return self._observer

    def _listen(self, entries: Sequence[Entry]) -> None:
        if entries and self._first_batch and len(self._passages) < MOST_PASSAGES:
            passages = (entry for entry in entries if isinstance(entry, Passage))
            self._passages += [p._replace(frame=None) for p in passages if p.to != OBSERVER]
        if entries and self._recorder:
            self._recorder.write(entries)
