"""One run of a scenario, batch by batch, with any driver."""

import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Literal

from threadpoolctl import threadpool_limits

from ...bus.clock import to_seconds
from ...bus.drivers.host import Session
from ...bus.drivers.inproc import LocalStage
from ...bus.drivers.virtual import conduct
from ...bus.links.journal import Entry, Passage
from ...bus.links.statistics import RunStatistics
from ...bus.node import OBSERVER, Batch, Node
from ..assembly.loading import Scenario, plan_of
from ..assembly.nodes import build_node
from ..assembly.truth import build_world
from ..assembly.user_code import code_in
from ..assembly.wiring import batch_count, batches, build_wiring
from ..errors import BadInput
from ..results.outcome import MOST_PASSAGES
from ..results.result import Result
from ..scoring.notes.idle import of_recorded_targets
from ..scoring.observer import Observer, Scores
from ..scoring.summary import summarise

if TYPE_CHECKING:
    from ..running.recorder import Recorder

Progress = Callable[[float], None]

_MOST_SPEED = 1e6


def run(
    scenario: Scenario,
    *,
    transport: Literal["zmq", "inproc"] = "inproc",
    clock: Literal["virtual", "wall"] = "virtual",
    speed: float = 1.0,
    progress: Progress | None = None,
) -> Result:
    """Run `scenario`. `progress` is told the share that is done, from 0 to 1."""
    return Runner(scenario, transport, clock, speed).run(progress)


class Runner:
    def __init__(
        self, scenario: Scenario, transport: str, clock: str, speed: float, key: Path | None = None
    ) -> None:
        self._scenario, self._plan, self._key = scenario, plan_of(scenario), key
        if transport not in ("zmq", "inproc") or clock not in ("virtual", "wall"):
            raise BadInput("the transport is zmq or inproc, and the clock is virtual or wall")
        if self._plan.spec.external and (transport, clock) != ("zmq", "wall"):
            raise BadInput("external nodes need the transport zmq and the wall clock")
        if clock == "wall" and transport == "inproc":
            raise BadInput("the wall clock needs real processes; use the transport zmq")
        if not (math.isfinite(speed) and 0 < speed <= _MOST_SPEED):
            raise BadInput(f"the speed must be above 0 and at most {_MOST_SPEED:,.0f}, not {speed}")
        if speed != 1 and clock == "virtual":
            raise BadInput("a speed applies only to the wall clock; add --clock wall")
        self._transport, self._speed = transport, speed if clock == "wall" else None
        self._about = {
            "scenario": scenario.name,
            "transport": transport,
            "clock": clock,
            "speed": self._speed,
        }
        self._wiring = build_wiring(self._plan)
        self._totals = RunStatistics(self._wiring.links())
        self._scores = Scores(self._plan)
        self._passages: list[Passage] = []
        self._recorder: Recorder | None = None

    def run(self, progress: Progress | None = None, recording: BinaryIO | None = None) -> Result:
        self._progress = progress
        notes = self._plan.data.notes  # a recording keeps these, for replays that have no files
        notes += [note for note in of_recorded_targets(self._plan) if note not in notes]
        code_in(self._plan.folder).activate()
        if recording:
            from ..running.recorder import Recorder

            self._recorder = Recorder(recording, self._plan, self._about)
        with threadpool_limits(1):  # as in a node's process, so that sums round the same way
            pids = self._in_process() if self._transport == "inproc" else self._in_processes()
        if self._recorder:
            self._recorder.finish()
        seconds = batch_count(self._plan) * to_seconds(self._plan.end)
        summary = summarise(self._plan, self._scores, self._totals, pids, self._about, seconds)
        return Result(self._scenario, summary, self._scores, self._passages)

    def _in_process(self) -> dict[str, list[int]]:
        stage = LocalStage(self._wiring, self._make, self._listen)
        self._drive(functools.partial(conduct, stage, self._wiring))
        return stage.pids

    def _in_processes(self) -> dict[str, list[int]]:
        from ...bus.zeromq.wall import keep_time  # only these runs pay for importing ZeroMQ
        from ..running.stage import open_stage

        with open_stage(
            self._plan, bool(self._speed), self._make, self._listen, key=self._key
        ) as stage:
            if self._speed:
                self._drive(functools.partial(keep_time, stage, self._speed))
            else:
                self._drive(functools.partial(conduct, stage, self._wiring))
            return dict(stage.pids)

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
        if self._progress:
            self._progress((done + now / self._plan.end) / count)

    def _make(self, name: str, batch: Batch) -> Node:
        if name != OBSERVER:
            return build_node(self._plan, name, batch)
        truth = build_world(self._plan, batch).at
        self._observer = Observer(self._plan, batch, self._scores, truth, bool(self._speed))
        return self._observer

    def _listen(self, entries: Sequence[Entry]) -> None:
        if entries and self._first_batch and len(self._passages) < MOST_PASSAGES:
            passages = (entry for entry in entries if isinstance(entry, Passage))
            self._passages += [p._replace(frame=None) for p in passages if p.to != OBSERVER]
        if entries and self._recorder:
            self._recorder.write(entries)
