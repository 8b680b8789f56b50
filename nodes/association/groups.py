"""Local tracks of the same target, side by side, and the evidence on each such group."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Ints, locate, take
from ..fusion.evidence import Evidence, Local, News

ABSENT = -1


class Groups(NamedTuple):
    ids: Ints  # (groups,): of the fused tracks, rising
    members: Ints  # (groups, trackers): each tracker's id for the target, or ABSENT


class Grouper(Protocol):
    def group(self, evidence: Evidence) -> Groups:
        """`evidence` holds whole reports here, whose rows are not yet aligned."""
        ...


class ByLabel:
    def __init__(self) -> None:
        self._last: tuple[list[tuple[int, bytes]], Groups] | None = None

    def group(self, evidence: Evidence) -> Groups:
        labels = [(local.tracker, local.ids.tobytes()) for local in evidence.held]
        if self._last is None or self._last[0] != labels:
            ids = np.unique(np.concatenate([local.ids for local in evidence.held]))
            members = np.full((len(ids), len(evidence.setup.trackers)), ABSENT)
            for local in evidence.held:
                members[np.searchsorted(ids, local.ids), local.tracker] = local.ids
            self._last = labels, Groups(ids, members)
        return self._last[1]


class Part(NamedTuple):
    """Groups that the same trackers see. `before` is their rows in the previous fusion."""

    rows: Ints | slice
    before: Ints | slice | None
    evidence: Evidence


def parts(evidence: Evidence, groups: Groups, last: Groups | None) -> Iterator[Part]:
    """Split the groups, so that a rule meets neither absent tracks nor half-known histories.

    A group goes on from the previous fusion if it has gained no member since. Any other group is
    new to the rules, and all its reports are news.
    """
    if _all_alike(evidence, groups, last):
        yield Part(slice(None), last and slice(None), evidence)
        return
    present = groups.members != ABSENT
    before, goes_on = locate(groups.ids, last.ids if last else groups.ids[:0])
    if last and len(last.ids):
        goes_on &= ((last.members[before] == groups.members) | ~present).all(axis=1)
    for report in (report for news in evidence.news for report in news if report):
        listed = locate(groups.members[:, report.tracker], report.ids)[1]
        goes_on &= listed | ~present[:, report.tracker]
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
        yield Part(rows, before[rows] if old else None, part)


def _all_alike(evidence: Evidence, groups: Groups, last: Groups | None) -> bool:
    """Whether every report is of the same labelled targets, as they were the last time."""
    if not evidence.setup.shared_history:
        return False
    lists: Sequence[Ints] = [
        *(local.ids for local in evidence.held),
        *(report.ids for news in evidence.news for report in news if report),
        (last or groups).ids,
    ]
    labels = groups.ids.tobytes()
    return all(ids.tobytes() == labels for ids in lists)


def _rows(local: Local, members: Ints) -> Local:
    return take(local, np.searchsorted(local.ids, members[:, local.tracker]))
