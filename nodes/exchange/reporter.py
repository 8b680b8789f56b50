"""The sending side of every source of tracks: reports to its centres, tracks to scoring."""

from collections import Counter
from collections.abc import Callable, Sequence

from ...bus.protocol.messages import Body, Report, Request, Tracks
from ..maths.arrays import Ints
from ..maths.filters.mixture import Gaussian, Mixture, alike
from ..maths.fusion.setup import Source
from . import streams
from .reports import Outlet

Outbox = list[tuple[str, Body]]


class Reporter:
    """Holds everything that a report could say now. `finish` has the last word on each one sent."""

    def __init__(
        self,
        name: str,
        outlets: Sequence[Outlet],
        counters: Counter[str],
        finish: Callable[[Report, Outlet], Report] = lambda report, outlet: report,
    ) -> None:
        self._name, self._counters, self._finish = name, counters, finish
        self._outlets = {outlet.centre: outlet for outlet in outlets}
        self.whole: Report | None = None
        self._published: Report | None = None

    def update(self, now: int, whole: Report) -> Outbox:
        """Hold the tracks after an update, and report them wherever a trigger fires."""
        self.whole, outbox = whole, []
        for outlet in self._outlets.values():
            if chosen := outlet.trigger.chosen(whole):
                outbox += self._report(now, outlet, chosen)
        return outbox

    def answer(self, now: int, centre: str, request: Request) -> Outbox:
        """The tracks as they stand, once for each request."""
        outlet = self._outlets[centre]
        if outlet.last_request is not None and request.time <= outlet.last_request:
            self._counters["repeated_requests"] += 1
            return []
        outlet.last_request = request.time
        if self.whole is None:
            return []
        return self._report(now, outlet, self.whole._replace(request=request.time))

    def tracks(self) -> Outbox:
        """The tracker's own estimate, if it has changed since the last call."""
        whole = self.whole
        if whole is None or whole is self._published or whole.starting:
            return []
        self._published, (mean, cov, log_prob) = whole, _mixture(whole)
        return [(streams.TRACKS, Tracks(whole.time, self._name, whole.ids, mean, log_prob, cov))]

    def _report(self, now: int, outlet: Outlet, whole: Report) -> Outbox:
        report = outlet.cut(now, self._finish(whole, outlet), self._counters)
        return [(outlet.topic.stream, report)] if report else []


def outside_report(source: Source, time: int, ids: Ints, tracks: Gaussian, updates: int) -> Report:
    """Of a tracker that tells only positions and velocities. Priors fill in the rest."""
    model = source.model
    mean, cov, log_prob = alike(Gaussian(*model.augment(*tracks)), model.log_prior)
    return Report(time, ids, mean, log_prob, cov, updates)


def _mixture(whole: Report) -> Mixture:
    assert whole.cov is not None
    return Mixture(whole.mean, whole.cov, whole.log_prob)
