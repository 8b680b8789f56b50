"""The reports that a centre holds: the newest of each tracker, and those not yet fused."""

from collections import Counter

from ...bus.protocol.messages import Message, Report
from ..exchange.feedback import CentreEnd
from ..maths.filters.mixture import Mixture
from ..maths.fusion.evidence import Evidence, Local, News
from ..maths.fusion.setup import Setup
from .keeping import completed

_MOST_NEWS = 4096  # unfused reports; beyond it the rules see a gap


class Intake:
    """Turns reports, however repeated or reordered, into evidence."""

    def __init__(self, setup: Setup, counters: Counter[str]) -> None:
        self._setup, self._counters = setup, counters
        self.feedback = CentreEnd(counters)
        self._held: dict[int, Local] = {}
        self._positions: dict[int, tuple[int, int]] = {}
        self._partial: set[int] = set()  # the trackers whose held report left tracks out
        self._news: list[News] = []
        self._time: int | None = None

    def accept(self, tracker: int, message: Message, report: Report) -> bool:
        """False for a copy of the held report, or an older one."""
        position = (message.incarnation, message.seq)
        last = self._positions.get(tracker, (-1, -1))
        before = self._held.get(tracker)
        if before and message.incarnation > before.incarnation:
            self._counters["restarts_noticed"] += 1
            self._news = [news for news in self._news if news.local.tracker != tracker]
            before = None
        if position <= last or (before and report.time < before.time):
            self._counters["duplicates" if position == last else "out_of_date"] += 1
            return False
        self._positions[tracker] = position
        if before is None or report.scans is None or report.scans != before.scans:
            local = Local(
                tracker,
                report.time,
                report.ids,
                Mixture(report.mean, report.cov, report.log_prob),  # pyright: ignore[reportArgumentType]
                message.incarnation,
                report.scans,
                report.basis,
                report.history,
                report.hits,
                self.feedback.looks(self._setup.trackers[tracker], report),
                report.starting,
            )
            if report.kept is not None:
                local = completed(local, report.kept, before, self._setup.trackers[tracker].filter)
            if tracker in self._partial:
                local = local._replace(basis=None)  # what is held is not what the tracker had
            (self._partial.discard if report.kept is None else self._partial.add)(tracker)
            self._held[tracker] = local
            if len(self._news) == _MOST_NEWS:
                self._news, local = [], local._replace(basis=None)
            self._news.append(News(before, local))
        return True

    def take(self) -> Evidence | None:
        """The evidence for a fusion, if anything is new since the last."""
        if not self._news:
            return None
        news = sorted(self._news, key=lambda item: (item.local.time, item.local.tracker))
        self._news = []
        newest = news[-1].local.time
        self._time = newest if self._time is None else max(self._time, newest)
        held = tuple(self._held[tracker] for tracker in sorted(self._held))
        return Evidence(self._setup, self._time, held, tuple(news))
