"""One run of a scenario, batch by batch, with any driver."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Literal

from threadpoolctl import threadpool_limits

from ...bus.books import Entry, Ledger, Passage
from ...bus.host import Shift
from ...bus.inproc import LocalStage
from ...bus.node import OBSERVER, Batch, Node
from ...bus.virtual import conduct
from ..assembly.nodes import build_node
from ..assembly.truth import build_world
from ..assembly.wiring import batch_count, batches, build_wiring
from ..errors import BadInput
from ..scenario.loading import Scenario, plan_of
from ..scoring.observer import Observer, Scores
from ..scoring.summary import summarise
from .result import Result

Transport = Literal["zmq", "inproc"]
Clock = Literal["virtual", "wall"]

_MOST_PASSAGES = 20_000  # of the first batch, kept for the report's timeline
_MOST_SPEED = 1e6


def run(
    scenario: Scenario,
    *,
    transport: Transport = "inproc",
    clock: Clock = "virtual",
    speed: float = 1.0,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Run `scenario`. `progress` is told the share that is done, from 0 to 1."""
    return Runner(scenario, transport, clock, speed).run(progress)


class Runner:
    def __init__(self, scenario: Scenario, transport: str, clock: str, speed: float) -> None:
        if transport not in ("zmq", "inproc") or clock not in ("virtual", "wall"):
            raise BadInput("the transport is zmq or inproc, and the clock is virtual or wall")
        if clock == "wall" and transport == "inproc":
            raise BadInput("the wall clock needs real processes; use the transport zmq")
        if not (math.isfinite(speed) and 0 < speed <= _MOST_SPEED):
            raise BadInput(f"the speed must be above 0 and at most {_MOST_SPEED:,.0f}, not {speed}")
        if speed != 1 and clock == "virtual":
            raise BadInput("a speed applies only to the wall clock; add --clock wall")
        self._scenario, self._plan = scenario, plan_of(scenario)
        self._transport, self._clock, self._speed = transport, clock, speed
        self._wiring = build_wiring(self._plan)
        self._ledger = Ledger(self._wiring.links())
        self._scores = Scores(self._plan)
        self._passages: list[Passage] = []

    def run(self, progress: Callable[[float], None] | None = None) -> Result:
        self._progress = progress
        with threadpool_limits(1):  # as in a node's process, so that sums round the same way
            pids = self._in_process() if self._transport == "inproc" else self._in_processes()
        about = {
            "scenario": self._scenario.name,
            "transport": self._transport,
            "clock": self._clock,
            "speed": self._speed if self._clock == "wall" else None,
        }
        summary = summarise(self._plan, self._scores, self._ledger, pids, about)
        return Result(self._scenario, summary, self._scores, self._passages)

    def _in_process(self) -> dict[str, list[int]]:
        stage = LocalStage(self._wiring, self._make, self._listen)
        self._drive(lambda shift, tick: conduct(stage, self._wiring, shift, self._ledger, tick))
        return stage.pids

    def _in_processes(self) -> dict[str, list[int]]:
        from ...bus.wall import keep_time  # only these runs pay for importing ZeroMQ
        from .venue import open_stage

        with open_stage(self._plan, self._clock == "wall", self._make, self._listen) as stage:
            if self._clock == "wall":
                self._drive(
                    lambda shift, tick: keep_time(stage, shift, self._speed, self._ledger, tick)
                )
            else:
                self._drive(
                    lambda shift, tick: conduct(stage, self._wiring, shift, self._ledger, tick)
                )
            return dict(stage.pids)

    def _drive(self, driver: Callable[[Shift, Callable[[int], None]], None]) -> None:
        count = batch_count(self._plan)
        for batch in batches(self._plan):
            shift = Shift(batch, "times" if batch.number == 0 else "none")
            driver(shift, functools.partial(self._tick, batch.number, count))
            self._observer.close()

    def _tick(self, done: int, count: int, now: int) -> None:
        if self._progress:
            self._progress((done + now / self._plan.end) / count)

    def _make(self, name: str, batch: Batch) -> Node:
        if name != OBSERVER:
            return build_node(self._plan, name, batch)
        shortest = min(self._plan.grid.step, *(s.period for s in self._plan.sensors.values()))
        grace = shortest // 2 if self._clock == "wall" else 0
        truth = build_world(self._plan, batch).at
        self._observer = Observer(self._plan, batch, self._scores, truth, grace)
        return self._observer

    def _listen(self, entries: Sequence[Entry]) -> None:
        if entries and len(self._passages) < _MOST_PASSAGES:
            self._passages += [entry for entry in entries if isinstance(entry, Passage)]
