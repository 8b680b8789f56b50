"""Each link's rate and losses in the last few seconds of a live run."""

from collections import deque
from collections.abc import Iterable, Sequence
from statistics import fmean

from ....bus.clock import to_seconds
from ....bus.links.journal import Passage
from ....bus.links.statistics import RunStatistics, Snapshots

Link = tuple[str, str]
Totals = dict[Link, tuple[int, int]]  # messages and bytes


class Meter:
    """Over `window` ns, which end `lag` ago, since nodes tell of messages only now and then."""

    def __init__(self, links: Sequence[Link], window: int, lag: int) -> None:
        self._links, self._window, self._lag = list(links), window, lag
        self._passages: list[Passage] = []
        self._totals = deque[tuple[int, Totals]]([(0, dict.fromkeys(links, (0, 0)))])
        self._sizes = dict.fromkeys(links, 0.0)

    def note(self, passages: Iterable[Passage]) -> None:
        self._passages += passages

    def read(self, now: int, snapshots: Snapshots) -> dict[str, dict[str, float | None]]:
        """Passages have the exact times, and the statistics the sizes."""
        self._update_sizes(now, snapshots)
        end = now - self._lag
        self._passages = [each for each in self._passages if each.at >= end - self._window]
        by_link: dict[Link, list[Passage]] = {link: [] for link in self._links}
        for passage in (each for each in self._passages if each.at < end):
            by_link[passage.source, passage.to].append(passage)
        return {
            "->".join(link): {
                "bytes_per_second": self._sizes[link] * self._rate([each.at for each in own], end),
                "lost": fmean(each.fate != "delivered" for each in own) if own else None,
            }
            for link, own in by_link.items()
        }

    def _rate(self, times: Sequence[int], end: int) -> float:
        """A steady flow counts by its intervals, so it does not flicker at the window's edge."""
        span, window = max(times, default=0) - min(times, default=0), min(self._window, max(1, end))
        steady = span > window / 2
        return (len(times) - steady) / to_seconds(span if steady else window)

    def _update_sizes(self, now: int, snapshots: Snapshots) -> None:
        statistics = RunStatistics(self._links)
        for node, snapshot in snapshots:
            statistics.enter(node, snapshot)
        totals = {link: (own.sent, own.bytes) for link, own in statistics.links().items()}
        self._totals.append((now, totals))
        while self._totals[1][0] <= now - self._window:
            self._totals.popleft()
        for link, (messages, size) in totals.items():
            earlier_messages, earlier_size = self._totals[0][1][link]
            if messages > earlier_messages:
                self._sizes[link] = (size - earlier_size) / (messages - earlier_messages)
