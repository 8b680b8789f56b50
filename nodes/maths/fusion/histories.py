"""From the scans that each report lists, to the joint errors of the reports that a centre holds.

A held report is a tracker that measured at the times that it lists and has coasted since. So lost,
late and asynchronous reports and restarts need no cases of their own: a new report adds its scans
to a timeline, and the recursion is redone from the earliest of them.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..arrays import SECOND
from ..filters.timeline import Timeline
from . import joint
from .evidence import Local
from .joint import Joint, Priors
from .setup import Setup

REMEMBERED_INSTANTS = 512


class ScanEntry(NamedTuple):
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
        if missing <= 0:
            return
        for time, sensor in itertools.islice(local.past_scans(), REMEMBERED_INSTANTS):
            if not self._timeline.remembers(time):
                return
            scan = ScanEntry(local.tracker, local.incarnation, sensor)
            if scan not in self._timeline.events_at(time):
                self._timeline.add(time, scan)
                if not (missing := missing - 1):
                    return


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


def priors_of(setup: Setup, trackers: Sequence[int]) -> Priors:
    """What these trackers start a track with."""
    sigmas = (setup.trackers[tracker].velocity_sigma for tracker in trackers)
    return Priors(np.array(list(map(setup.model.prior_cov, sigmas))), setup.model.log_prior)


class _Recursion:
    """The steps are pure, so they are cached across batches, and cost nothing once converged."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        count = len(setup.trackers)
        self.root = Errors(joint.blank(setup.model, count), tuple(range(count)), (None,) * count)
        self._priors = priors_of(setup, range(count))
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
