"""From the scans that each report lists, to the joint errors of the reports that a centre holds.

A held report is a tracker that measured at the times that it lists and has coasted since. So lost,
late and asynchronous reports and restarts need no cases of their own: a new report adds its scans
to a timeline, and the recursion is redone from the earliest of them.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import SECOND, Bools, Floats
from ..filters.timeline import Timeline
from . import joint
from .evidence import Local
from .joint import Joint
from .setup import Setup

REMEMBERED_INSTANTS = 512
WINDOW = 12  # scans behind each row's own recursion


@dataclass(frozen=True, order=True)
class ScanEntry:
    """That one of a tracker's sensors scanned, as an event on a rule's timeline."""

    tracker: int
    incarnation: int
    sensor: int


class ScanLog:
    """Enters each scan that reports list into a timeline, once."""

    def __init__(self, timeline: Timeline[Any, Any]) -> None:
        self._timeline = timeline
        self._entered: dict[int, tuple[int, int]] = {}  # incarnation and scans, by tracker

    def enter(self, local: Local) -> None:
        incarnation, known = self._entered.get(local.tracker, (local.incarnation, 0))
        scans = local.scans or 0
        missing = scans - known if incarnation == local.incarnation else scans
        self._entered[local.tracker] = (local.incarnation, scans)
        for time, sensor in itertools.islice(local.past_scans(), REMEMBERED_INSTANTS):
            if missing <= 0 or not self._timeline.remembers(time):
                break
            scan = ScanEntry(local.tracker, local.incarnation, sensor)
            if scan not in self._timeline.events_at(time):
                self._timeline.add(time, scan)
                missing -= 1


@dataclass(eq=False)
class Errors:
    """A joint, with room for what a rule derives from it. Equal histories share one object."""

    joint: Joint
    incarnations: tuple[int | None, ...] = ()
    derived: dict[Any, Any] = field(default_factory=dict)


class SharedHistory:
    """The joint errors where every row has the same history."""

    def __init__(self, setup: Setup) -> None:
        self._recursion = _recursion(setup)
        self._timeline = Timeline((0, self._recursion.root), self._step)
        self._log = ScanLog(self._timeline)

    def errors(self, held: Sequence[Local], time: int) -> Errors:
        for local in held:
            self._log.enter(local)
        state = self._timeline.state()
        self._timeline.keep_last(REMEMBERED_INSTANTS)
        return state[1] if time <= state[0] else self._step(state, time, [])[1]

    def _step(
        self, state: tuple[int, Errors], time: int, scans: list[ScanEntry]
    ) -> tuple[int, Errors]:
        last, errors = state
        dt = 0 if errors is self._recursion.root else time - last
        return time, self._recursion.step(errors, dt, tuple(sorted(scans)))


class RowHistories:
    """The joint errors where rows are missed and born at different times.

    Each row's recursion runs over each tracker's last few scans only, since the groups may change
    from one fusion to the next. A track that is older is taken to start there, which errs towards
    caution if its filter remembers longer.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    def errors(self, held: Sequence[Local], time: int) -> Errors:
        trackers, model = self._setup.trackers, self._setup.model
        rows, d = len(held[0].ids), model.layout.dims
        measured: dict[int, Floats] = defaultdict(lambda: np.zeros((rows, len(trackers), d, d)))
        for local in held:
            scans = list(itertools.islice(local.past_scans(), WINDOW))
            hits = np.full(rows, -1) if local.hits is None else local.hits
            older = (hits >> len(scans) != 0) | (hits == 0)
            for k, (when, sensor) in enumerate(scans):
                hit = (hits >> k & 1 == 1) | (older & (k == len(scans) - 1))
                noise = trackers[local.tracker].sensors[sensor].noise
                measured[when][hit, local.tracker] += np.linalg.inv(noise)
        state, last = joint.blank(model, len(trackers), rows), min(measured)
        started = np.zeros((rows, len(trackers)), bool)
        for when in sorted({*measured, time}):
            starts = (measured[when][..., 0, 0] > 0) & ~started
            state, last = advance(self._setup, state, when - last, measured[when], starts), when
            started |= starts
        return Errors(state)


class _Recursion:
    """The steps are pure, so they are cached across batches, and cost nothing once converged."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        count = len(setup.trackers)
        self.root = Errors(joint.blank(setup.model, count), (None,) * count)
        self.step = functools.lru_cache(maxsize=1024)(self._step)

    def _step(self, errors: Errors, dt: int, scans: tuple[ScanEntry, ...]) -> Errors:
        trackers, d = self._setup.trackers, self._setup.model.layout.dims
        lives = list(errors.incarnations)
        information = np.zeros((1, len(trackers), d, d))
        for scan in scans:
            lives[scan.tracker] = scan.incarnation
            noise = trackers[scan.tracker].sensors[scan.sensor].noise
            information[0, scan.tracker] += np.linalg.inv(noise)
        starts = np.array([[a != b for a, b in zip(lives, errors.incarnations, strict=True)]])
        after = advance(self._setup, errors.joint, dt, information, starts)
        settled = all(
            np.allclose(a, b, rtol=1e-9, atol=1e-14)
            for a, b in zip(after, errors.joint, strict=True)
        )
        return errors if settled and not starts.any() else Errors(after, tuple(lives))


_recursion = functools.lru_cache(maxsize=8)(_Recursion)


def advance(
    setup: Setup,
    before: Joint,
    dt: int,
    information: Floats,
    starts: Bools,
) -> Joint:
    """One instant, with the (g, N, d, d) information measured in it, which may be zero."""
    model = setup.model
    measures = information[..., 0, 0] > 0
    R = np.linalg.inv(np.where(measures[..., None, None], information, np.eye(model.layout.dims)))
    after = joint.predict(model, before, dt / SECOND) if dt else before
    after = joint.update(after, measures & ~starts, R)
    if not starts.any():
        return after
    first = [
        model.augment(R[:, j, 0], R[:, j], t.velocity_sigma)[1]
        for j, t in enumerate(setup.trackers)
    ]
    return joint.start(model, after, starts, np.stack(first, axis=1))
