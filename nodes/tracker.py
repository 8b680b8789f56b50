"""The tracker node: scans in, reports and its own tracks out.

Scans go onto a timeline, so one that is late but within the window is put in its place and the
filter is redone from there. Each instant that changes the tracks is an update, which every
outlet's trigger may report. A request is answered with the tracks as they stand.
"""

import dataclasses
import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any

from ..bus.messages import Body, Measurements, Message, Report, Request, Tracks
from ..bus.node import Step
from . import streams
from .association.bank import Keeper, Scan
from .filters.imm import Filter
from .filters.timeline import Timeline
from .fusion.setup import TrackerModel
from .reports import Outlet, ScanHistory


class Tracker:
    def __init__(
        self,
        spec: TrackerModel,
        filter: Filter,
        keeper: Keeper,
        outlets: Sequence[Outlet],
        late_window: int,
        counts_misses: bool = False,
    ) -> None:
        """Unless it `counts_misses`, a tracker takes an empty scan as no scan, and coasts."""
        self.counters = Counter[str]()
        self._spec, self._filter, self._keeper = spec, filter, keeper
        self._outlets = {outlet.centre: outlet for outlet in outlets}
        self._late_window, self._counts_misses = late_window, counts_misses
        self._sensors = {sensor.name: index for index, sensor in enumerate(spec.sensors)}
        self._timeline: Timeline[Any, Scan] = Timeline(None, self._cycle)
        self._histories = [ScanHistory() for _ in spec.sensors]
        self._scans = 0
        self._whole: Report | None = None  # everything that a report could say now

    def step(self, now: int, inbox: Sequence[Message]) -> Step:
        outbox: list[tuple[str, Body]] = []
        before = self._whole
        scans = [(m.body, m.source) for m in inbox if isinstance(m.body, Measurements)]
        scans.sort(key=lambda scan: scan[0].time)
        for time, together in itertools.groupby(scans, key=lambda scan: scan[0].time):
            outbox += self._update(time, list(together))
        for message in inbox:
            if isinstance(message.body, Request):
                outbox += self._answer(self._outlets[message.source], message.body)
        if (whole := self._whole) and whole is not before and not whole.starting:
            assert whole.cov is not None
            tracks = Tracks(
                whole.time, self._spec.name, whole.ids, whole.mean, whole.log_prob, whole.cov
            )
            outbox.append((streams.TRACKS, tracks))
        return Step(outbox)

    def _update(self, time: int, scans: list[tuple[Measurements, str]]) -> list[tuple[str, Body]]:
        count, times = self._scans, self._timeline.times
        in_order = not times or time >= times[-1]
        for body, source in scans:
            self._admit(body, self._sensors[source])
        if self._scans == count or (record := self._timeline.state()) is None:
            return []
        self._timeline.forget_before(record.time - self._late_window)
        bank = self._keeper.confirmed(record)
        starting = not self._counts_misses and not len(bank.ids)
        if starting:
            bank = record
        mixture = self._filter.mixture(bank.state)
        whole = self._whole = Report(
            bank.time,
            bank.ids,
            mixture.mean,
            mixture.log_prob,
            mixture.cov,
            scans=self._scans,
            basis=(count if self._whole else 0) if in_order else None,
            history=tuple(
                (sensor, bank.time - newest, interval, count)
                for sensor, history in enumerate(self._histories)
                for newest, interval, count in history.stretches
            ),
            hits=bank.hits,
            starting=starting,
        )
        return [
            (outlet.stream, outlet.cut(whole, self.counters))
            for outlet in self._outlets.values()
            if outlet.trigger.fires(bank.time, bank.ids, mixture)
        ]

    def _admit(self, body: Measurements, sensor: int) -> None:
        timeline = self._timeline
        lateness = timeline.times[-1] - body.time if timeline.times else 0
        if lateness > self._late_window:
            self.counters["too_late"] += 1
        elif any(scan.sensor == sensor for scan in timeline.events_at(body.time)):
            self.counters["duplicates"] += 1
        elif len(body.ids) or self._counts_misses:
            if lateness > 0:
                self.counters["late"] += 1
            seen = self._spec.sensors[sensor].observation(body.value, body.cov, body.origin)
            timeline.add(body.time, Scan(sensor, body.ids, seen))
            self._histories[sensor].add(body.time)
            self._scans += 1

    def _cycle(self, before: Any, time: int, scans: list[Scan]) -> Any:
        """Scans of one instant have a fixed order, with those that can start a track first."""
        ordered = sorted(scans, key=lambda scan: (not scan.seen.measure.locates, scan.sensor))
        return self._keeper.step(before, time, ordered)

    def _answer(self, outlet: Outlet, request: Request) -> list[tuple[str, Body]]:
        if outlet.last_request is not None and request.time <= outlet.last_request:
            self.counters["repeated_requests"] += 1
            return []
        outlet.last_request = request.time
        if self._whole is None:
            return []
        whole = dataclasses.replace(self._whole, request=request.time)
        return [(outlet.stream, outlet.cut(whole, self.counters))]
