"""When a tracker reports."""

import numpy as np

from ...bus.clock import NEVER, to_seconds
from ...bus.protocol.messages import Report
from ...bus.protocol.wire import PER_ROW
from ..maths.arrays import RUN_SHIFT, Floats, Ints, locate, put, take
from ..maths.filters.filter import Filter
from ..maths.filters.mixture import Mixture, combine, per_mode


class Trigger:
    """Decides when a tracker reports to one centre."""

    def chosen(self, whole: Report) -> Report | None:
        """Asked after each update: what of it to report, if anything."""
        raise NotImplementedError

    def fell_short(self) -> None:
        """The last report was held back, or left tracks out."""


class Every(Trigger):
    """The first update, and each `count`-th after it."""

    def __init__(self, count: int) -> None:
        self._count, self._updates = count, -1

    def chosen(self, whole: Report) -> Report | None:
        self._updates += 1
        return None if self._updates % self._count else whole


class OnlyWhenAsked(Trigger):
    """Never reports by itself: the centre polls."""

    def chosen(self, whole: Report) -> Report | None:
        return None


class OnNews(Trigger):
    """Each run by itself, with all its tracks.

    It is reported when a track has begun, has ended, or is over `threshold` from the prediction of
    the run's last report; and after `silence`.
    """

    def __init__(self, filter: Filter, threshold: float, silence: int, runs: range) -> None:
        self._filter, self._threshold, self._silence = filter, threshold, silence
        self._first = runs.start
        self._times = np.full(len(runs), -NEVER)  # of each run's last report
        self._sent: tuple[Ints, Mixture] | None = None  # the tracks of those reports

    def chosen(self, whole: Report) -> Report | None:
        assert whole.cov is not None
        time, runs = whole.time, self._run_of(whole.ids)
        mixture = per_mode(Mixture(whole.mean, whole.cov, whole.log_prob))
        known, sent = self._sent or (whole.ids, mixture)
        due = self._times <= time - self._silence
        if known.tobytes() != whole.ids.tobytes():
            due[self._run_of(np.setxor1d(known, whole.ids, assume_unique=True))] = True
            rows, alive = locate(known, whole.ids)
            sent = put(mixture, rows[alive], take(sent, alive))
        position = self._position(mixture)
        for then in set(self._times[~due].tolist()):
            rows = np.flatnonzero((~due & (self._times == then))[runs])
            expected = self._filter.extrapolate(take(sent, rows), to_seconds(time - then))
            miss = position[rows] - self._position(expected)
            due[runs[rows[np.sqrt(np.vecdot(miss, miss)) > self._threshold]]] = True
        rows, self._times[due] = due[runs], time
        if not due.any():
            return None
        if due.all():
            self._sent = whole.ids, mixture
            return whole
        self._sent = whole.ids, put(sent, rows, take(mixture, rows))
        arrays = {name: take(getattr(whole, name), rows) for name in PER_ROW[Report]}
        return whole._replace(**arrays, runs=self._first + np.flatnonzero(due))

    def fell_short(self) -> None:
        self._times[:] = -NEVER

    def _run_of(self, ids: Ints) -> Ints:
        return (ids >> RUN_SHIFT) - self._first

    def _position(self, mixture: Mixture) -> Floats:
        return combine(mixture).mean[:, : self._filter.model.layout.dims]
