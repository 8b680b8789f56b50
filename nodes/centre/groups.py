"""Local tracks of the same target, side by side, and the evidence on each such group."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ..maths.arrays import Bools, Ints, distinct, locate, take
from ..maths.filters.mixture import Gaussian
from ..maths.fusion.evidence import Evidence, Local, News

ABSENT = -1


class Groups(NamedTuple):
    """Which local tracks make up each fused track."""

    ids: Ints  # (groups,): of the fused tracks, rising
    members: Ints  # (groups, trackers): each tracker's id for the target, or ABSENT
    support: Ints | None = None  # (groups, origins), in a loop of centres

    def rows_of(self, local: Local) -> tuple[Ints, Ints]:
        """The groups that have a track of this report, and that track's row in it."""
        rows = np.flatnonzero(self.members[:, local.tracker] != ABSENT)
        return rows, local.ids.searchsorted(self.members[rows, local.tracker])


def surest(evidence: Evidence, groups: Groups) -> Gaussian:
    """Position and velocity of the member that is surest of its position, in each group."""
    d, count = evidence.setup.model.layout.dims, len(groups.ids)
    mean, cov = np.empty((count, 2 * d)), np.full((count, 2 * d, 2 * d), np.inf)
    for local, track in zip(evidence.held, evidence.gaussians, strict=True):
        rows, own = groups.rows_of(local)
        x, P = take(track, own)
        surer = P[:, :d, :d].trace(0, 1, 2) < cov[rows, :d, :d].trace(0, 1, 2)
        mean[rows[surer]], cov[rows[surer]] = x[surer, : 2 * d], P[surer, : 2 * d, : 2 * d]
    return Gaussian(mean, cov)


class Grouper(Protocol):
    """Track-to-track association."""

    def group(self, evidence: Evidence) -> Groups:
        """`evidence` holds whole reports here, whose rows are not yet aligned."""
        ...


class ByLabel:
    """Tracks with one label are one group.

    A tracker is silent once its report is `forget_after` older than the newest. Its tracks are
    then let go; but if the grouper `keeps_members`, only those that no other tracker still holds.
    Under a nonlinear motion it keeps no others, since a long prediction is far from Gaussian.
    """

    def __init__(self, forget_after: int, keeps_members: bool) -> None:
        self._forget_after, self._keeps_members = forget_after, keeps_members
        self._last: tuple[list[tuple[int, bytes, bool]], Groups] | None = None

    def group(self, evidence: Evidence) -> Groups:
        held = evidence.held
        heard = [evidence.time - local.time <= self._forget_after for local in held]
        labels = [(l.tracker, l.ids.tobytes(), h) for l, h in zip(held, heard, strict=True)]
        if self._last is None or self._last[0] != labels:
            self._last = labels, self._grouped(evidence, heard)
        return self._last[1]

    def _grouped(self, evidence: Evidence, heard: list[bool]) -> Groups:
        live = list(itertools.compress(evidence.held, heard))
        # A tracker of angles cannot carry a track on, so beside it the others count as heard.
        if all(evidence.setup.trackers[local.tracker].model.angular for local in live):
            live = list(evidence.held) if self._keeps_members else live
        ids = distinct(np.concatenate([np.empty(0, np.int64), *(local.ids for local in live)]))
        members = np.full((len(ids), len(evidence.setup.trackers)), ABSENT)
        linear = all(source.model.linear for source in evidence.setup.trackers)
        for local in evidence.held if self._keeps_members and linear else live:
            rows, known = locate(local.ids, ids)
            members[rows[known], local.tracker] = local.ids[known]
        return Groups(ids, members)


class Part(NamedTuple):
    """Groups that the same trackers see. If they go on, the rules have met them before."""

    rows: Ints | slice
    goes_on: bool
    evidence: Evidence


def parts(evidence: Evidence, groups: Groups, last: Groups | None) -> Iterator[Part]:
    """Split the groups, so that a rule meets neither absent tracks nor half-known histories.

    A group goes on from the previous fusion if it has gained no member since, and none has started
    afresh. Any other group is new to the rules, and all its reports are news.
    """
    if not len(groups.ids):
        return
    if _all_alike(evidence, groups, last):
        yield Part(slice(None), last is not None, evidence)
        return
    present = groups.members != ABSENT
    before, goes_on = locate(groups.ids, last.ids if last else groups.ids[:0])
    if last and len(last.ids):
        goes_on &= ((last.members[before] == groups.members) | ~present).all(axis=1)
    for report in (report for news in evidence.news for report in news if report):
        listed = locate(groups.members[:, report.tracker], report.ids)[1]
        goes_on &= listed | ~present[:, report.tracker]
    for item in evidence.news:
        tracker = item.local.tracker
        goes_on &= ~np.isin(groups.members[:, tracker], item.local.ids[_started_afresh(item)])
    kinds, kind_of = np.unique(np.column_stack([present, goes_on]), axis=0, return_inverse=True)
    for index, (*sees, old) in enumerate(kinds):
        rows = np.flatnonzero(kind_of.ravel() == index)
        members = groups.members[rows]
        held = tuple(_rows(local, members) for local in evidence.held if sees[local.tracker])
        if old:
            news = tuple(
                News(item.before and _rows(item.before, members), _rows(item.local, members))
                for item in evidence.news
                if sees[item.local.tracker]
            )
        else:
            news = tuple(News(None, local._replace(basis=None)) for local in held)
        part = Evidence(evidence.setup, evidence.time, held, news)
        yield Part(rows, bool(old), part)


def _started_afresh(news: News) -> Bools:
    """The rows of the report that know none of the scans that were behind them before."""
    before, local = news
    if before is None or local.hits is None or not len(before.ids):
        return np.zeros(len(local.ids), bool)
    since = min((local.scans or 0) - (before.scans or 0), 62)
    rows, known = locate(local.ids, before.ids)
    had = -1 if before.hits is None else before.hits[rows]
    return known & (local.hits >> since == 0) & (had << since != 0)


def _all_alike(evidence: Evidence, groups: Groups, last: Groups | None) -> bool:
    """Whether every report is of the same labelled targets, as they were the last time."""
    if not evidence.setup.shared_history:
        return False
    labels, befores = groups.ids.tobytes(), [news.before for news in evidence.news]
    for report in (*evidence.held, *befores, *[news.local for news in evidence.news]):
        if report and (report.hits is not None or report.ids.tobytes() != labels):
            return False
    members = groups.members[0].tolist()
    if ABSENT in [members[local.tracker] for local in evidence.held]:
        return False
    if last is None or last is groups:
        return True
    if last.ids.tobytes() != labels:
        return False
    first = {news.local.tracker: news.before for news in reversed(evidence.news)}
    back = (first[t] is not None and last.members[0, t] == ABSENT for t in first)
    return not any(back)  # a tracker that was let go


def _rows(local: Local, members: Ints) -> Local:
    return take(local, np.searchsorted(local.ids, members[:, local.tracker]))
