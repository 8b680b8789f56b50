"""From the scans that each report lists, to the joint errors of the reports that a centre holds.

A held report is a tracker that measured at the times that it lists and has coasted since. So lost,
late and asynchronous reports and restarts need no cases of their own: a new report adds its scans
to a timeline, and the recursion is redone from the earliest of them.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import SECOND, Bools
from ..filters.timeline import Timeline
from . import joint
from .evidence import Local
from .joint import Joint, Priors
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
    trackers: tuple[int, ...]  # those in the joint, in its order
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
        model, rows = self._setup.model, len(held[0].ids)
        windows = _windows(held)
        times = sorted({time, *(when for window in windows for when, _ in window)})
        places, d = {when: place for place, when in enumerate(times)}, model.layout.dims
        measured = np.zeros((len(times), rows, len(held), d, d))
        for j, (local, window) in enumerate(zip(held, windows, strict=True)):
            hit = _hit(local, len(window))[..., None, None]
            for sensor, model_of in enumerate(self._setup.trackers[local.tracker].sensors):
                own = [k for k, (_, scanned) in enumerate(window) if scanned == sensor]
                when = [places[window[k][0]] for k in own]
                measured[when, :, j] += hit[own] * model_of.information
        measures = measured[..., 0, 0] > 0
        starts = measures & (measures.cumsum(axis=0) == 1)
        dts = [(b - a) / SECOND for a, b in itertools.pairwise([times[0], *times])]
        trackers = tuple(local.tracker for local in held)
        after = joint.recursion(
            joint.blank(model, len(held), rows),
            joint.steps_of(model, dts, measured, starts),
            _priors(self._setup, trackers),
        )
        return Errors(Joint(*after), trackers)


def _windows(held: Sequence[Local]) -> list[list[tuple[int, int]]]:
    """Each tracker's scans that any row needs, newest first.

    Where rows reach back unequally, all go back as far. Else one row would add instants within
    another's window, and the modes mix at each.
    """
    windows = [list(itertools.islice(local.past_scans(), _reach(local))) for local in held]
    if all(local.unsent is None for local in held):
        return windows
    oldest = min((time for window in windows for time, _ in window), default=0)
    return [list(itertools.takewhile(lambda s: s[0] >= oldest, l.past_scans())) for l in held]


def _reach(local: Local) -> int:
    return WINDOW + (0 if local.unsent is None else int(local.unsent.max(initial=0)))


def _hit(local: Local, scans: int) -> Bools:
    """(scans, rows), newest first: which updated each row.

    A row's window begins when it was last sent, and an older track starts at its end.
    """
    hits = np.full(len(local.ids), -1) if local.hits is None else local.hits
    unsent = 0 if local.unsent is None else local.unsent
    bit, length = np.arange(scans)[:, None] - unsent, np.minimum(scans - unsent, WINDOW)
    older = (hits >> length != 0) | (hits == 0)
    hit = (hits >> bit.clip(0, WINDOW) & 1 == 1) | (older & (bit == length - 1))
    return hit & (bit >= 0) & (bit < length)


def _priors(setup: Setup, trackers: Sequence[int]) -> Priors:
    sigmas = (setup.trackers[tracker].velocity_sigma for tracker in trackers)
    return Priors(np.array(list(map(setup.model.prior_cov, sigmas))), setup.model.log_prior)


class _Recursion:
    """The steps are pure, so they are cached across batches, and cost nothing once converged."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        count = len(setup.trackers)
        self.root = Errors(joint.blank(setup.model, count), tuple(range(count)), (None,) * count)
        self._priors = _priors(setup, range(count))
        self.step = functools.lru_cache(maxsize=1024)(self._step)

    def _step(self, errors: Errors, dt: int, scans: tuple[ScanEntry, ...]) -> Errors:
        trackers, d = self._setup.trackers, self._setup.model.layout.dims
        lives = list(errors.incarnations)
        information = np.zeros((1, 1, len(trackers), d, d))
        for scan in scans:
            lives[scan.tracker] = scan.incarnation
            sensor = trackers[scan.tracker].sensors[scan.sensor]
            information[0, 0, scan.tracker] += sensor.information
        starts = np.array([[[a != b for a, b in zip(lives, errors.incarnations, strict=True)]]])
        steps = joint.steps_of(self._setup.model, [dt / SECOND], information, starts)
        after = Joint(*joint.recursion(errors.joint, steps, self._priors))
        settled = not starts.any() and all(
            (np.abs(a - b) <= 1e-9 * np.abs(b) + 1e-14).all()
            for a, b in zip(after, errors.joint, strict=True)
        )
        return errors if settled else Errors(after, errors.trackers, tuple(lives))


_recursion = functools.lru_cache(maxsize=8)(_Recursion)
