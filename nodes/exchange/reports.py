"""A source's reports to one centre, cut down to what the centre's rules need."""

import bisect
import functools
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...bus.node import Batch, Topic
from ...bus.parts import Parts
from ...bus.protocol import wire
from ...bus.protocol.compact import Compact
from ...bus.protocol.messages import Message, Report
from ..maths.filters.mixture import Mixture, merged
from ..maths.fusion.setup import EXISTENCE
from .choosing import Chooser
from .triggers import Trigger

_STRETCHES = 16  # per sensor: how many evenly spaced stretches of scans a report lists
_TIMES = 1024
_FORMS = 1024  # of reports, whose spare bytes are remembered

# The prefix of the counters of bytes that a rule would not have needed, had it been alone.
SPARE_BYTES = "spare_bytes/"


class ScanHistory:
    """When one sensor's scans were taken, as stretches of (newest time, interval, count)."""

    def __init__(self) -> None:
        self._times: deque[int] = deque(maxlen=_TIMES)
        self.stretches: deque[tuple[int, int, int]] = deque(maxlen=_STRETCHES)

    def add(self, time: int) -> None:
        if not self._times or time > self._times[-1]:
            self._times.append(time)
            self._extend(time)
            return
        times = list(self._times)
        bisect.insort(times, time)
        self._times.clear()
        self.stretches.clear()
        for each in times:
            self.add(each)

    def _extend(self, time: int) -> None:
        if self.stretches:
            newest, interval, count = self.stretches[-1]
            if count == 1 or time - newest == interval:
                self.stretches[-1] = (time, time - newest, count + 1)
                return
        self.stretches.append((time, 0, 1))


def cut(whole: Report, needs: frozenset[str], rounded: bool = False) -> Report:
    """With no more than `needs`. If it is to be `rounded`, a covariance goes along to say how."""
    mean, cov, history = whole.mean, whole.cov, "history" in needs
    if "modes" not in needs and not whole.with_prior and mean.shape[1] > 1:
        spread = np.zeros((*mean.shape, mean.shape[-1])) if cov is None else cov
        mean, cov, _ = merged(Mixture(mean, spread, whole.log_prob))
    return Report(
        whole.time,
        whole.ids,
        mean,
        whole.log_prob,
        cov if "covariance" in needs else None,
        whole.scans,
        whole.basis if history else None,
        whole.history if history else None,
        whole.hits if history or whole.with_prior else None,
        whole.innovations if "innovations" in needs else None,
        whole.request,
        whole.starting,
        whole.kept,
        cov if rounded and "covariance" not in needs else None,
        existence=whole.existence if EXISTENCE in needs else None,
        stations=whole.stations if EXISTENCE in needs else None,
        validated=whole.validated if "validated" in needs else None,
        support=whole.support,
        with_prior=whole.with_prior,
        receipt=whole.receipt,
        runs=whole.runs,
    )


@dataclass
class Outlet:
    """`needs` is what is sent. `rules` is what each rule would need by itself."""

    centre: str
    topic: Topic
    trigger: Trigger
    needs: frozenset[str]
    rules: Mapping[str, frozenset[str]]
    batch: Batch
    per_row_history: bool = False
    chooser: Chooser | None = None
    last_request: int | None = None
    _spare: dict[Any, Counter[str]] = field(default_factory=dict)

    @functools.cached_property
    def _parts(self) -> Parts:
        return Parts(self.batch)

    @property
    def _compact(self) -> Compact | None:
        return self.topic.contract.compact

    def cut(self, now: int, whole: Report, counters: Counter[str]) -> Report | None:
        """What is sent of `whole`, if anything."""
        if self.chooser:
            chosen = self.chooser.fit(
                now, whole, lambda part: self._size(self._cut(part, self.needs)), counters
            )
            if chosen is not whole:
                self.trigger.fell_short()
            if chosen is None:
                return None
            whole = chosen
        report = self._cut(whole, self.needs)
        if any(needs != self.needs for needs in self.rules.values()):
            listed = len(wire.pack([report.history, report.basis]))
            form = (self._rows(report), listed, report.hits is None)
            if len(self._spare) > _FORMS:
                self._spare.clear()
            if self._compact or form not in self._spare:  # compact sizes depend on the values
                self._spare[form] = self._spare_bytes(whole, self._size(report))
            counters.update(self._spare[form])
        return report

    def _cut(self, whole: Report, needs: frozenset[str]) -> Report:
        return cut(whole, needs, rounded=self._compact is not None)

    def _spare_bytes(self, whole: Report, sent: int) -> Counter[str]:
        return Counter(
            {
                f"{SPARE_BYTES}{self.centre}.{rule}": sent - self._size(self._cut(whole, needs))
                for rule, needs in self.rules.items()
            }
        )

    def _rows(self, report: Report) -> tuple[int, ...]:
        if not self.batch.joined:
            return (len(report.ids),)
        return tuple(sorted(self._parts.rows_of_one_run(self._message(report))))

    def _size(self, report: Report) -> int:
        message = self._message(report)
        frame = wire.encode(self.topic.name, message, self._compact)
        return self._parts.charge(frame, message, self.topic)[1]

    def _message(self, report: Report) -> Message:
        message = Message(self.topic.source, 0, report.scans or 0, report.time, report)
        if report.runs is None:
            return message
        parts = (report.runs - self.batch.first).tolist()
        return message._replace(parts=tuple([(part, 0) for part in parts]))
