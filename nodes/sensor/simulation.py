"""Scans made from the truth."""

import math
from typing import NamedTuple

import numpy as np

from ...bus.clock import to_seconds
from ...bus.protocol.messages import Measurements
from ..maths.arrays import RUN_SHIFT, Floats, Ints, rank_within, stack, take
from ..maths.models.errors import MeasurementErrors
from ..maths.models.noise import Noise
from ..maths.models.paths import Path
from ..maths.models.sensing import SECTORS, SensorModel
from ..maths.models.world import Truth, World
from .beam import Sector

_FIRST_FALSE_ALARM = 1 << 31  # numbers from here up are no target's
_PER_RETURN = 1 << 20  # between the numbers of one target's returns


class _Scan(NamedTuple):
    ids: Ints
    value: Floats
    age: Ints | None


class Simulation:
    """Scans of the simulated world: detections, misses and clutter."""

    def __init__(
        self,
        sensor: SensorModel,
        errors: MeasurementErrors,
        world: World,
        runs: Ints,
        offset: int,
        seed: int,
        platform: Path | None,
    ) -> None:
        self._sensor, self._errors, self._world, self._runs = sensor, errors, world, runs
        self._offset, self._platform = offset, platform
        self._luck, self._clutter, self._echo = (
            Noise(seed, use, sensor.name) for use in ("detection", "clutter", "echo")
        )
        self._last: tuple[int, Truth] | None = None
        self._false_alarms = _poisson(sensor.view.clutter) if sensor.view.clutter else None

    def next_scan(self, earliest: int) -> int:
        step = self._sensor.between_scans
        return self._offset + step * max(
            self._sensor.rotating, -((self._offset - earliest) // step)
        )

    def scan(self, time: int) -> Measurements:
        sensor, dims = self._sensor, self._world.dims
        count, origin, sector = time // sensor.between_scans, self._origin(time), self._sector(time)
        before = self._last[1] if self._last else None
        if sector and (not self._last or self._last[0] != time - sector.duration):
            before = self._world.at(time - sector.duration)
        everything = self._world.at(time)
        truth, age = sector.met(before, everything) if sector and before else (everything, None)
        self._last = time, everything
        if sensor.reflections.hull:
            rows, truth = self._reflected(truth, everything, origin, count)
            age = take(age, rows)
        scan = _Scan(truth.ids, self._errors.measure(truth, origin, time, count), age)
        if not sensor.view.sees_all:
            chance = sensor.view.chance_of_detection(truth.state[:, :dims], origin)
            scan = take(scan, self._luck.uniform(truth.ids, count, 1)[:, 0] < chance)
        if self._false_alarms is not None:
            turn = (time - self._offset - 1) // (SECTORS * sector.duration) if sector else count
            false = self._phantoms(turn, origin, self._false_alarms)
            false, age = sector.met(false, false) if sector else (false, None)
            scan = stack([scan, _Scan(false.ids, sensor.measure.observe(false.state, origin), age)])
        return Measurements(time, *scan[:2], None, origin if self._platform else None, scan.age)

    def _origin(self, time: int) -> Floats:
        if self._platform is None:
            return self._sensor.position
        return self._platform.at(to_seconds(time))[0, : self._world.dims]

    def _sector(self, time: int) -> Sector | None:
        if not self._sensor.rotating:
            return None
        step = self._sensor.between_scans
        number = ((time - self._offset) // step - 1) % SECTORS
        return Sector(number, step, (self._origin(time - step), self._origin(time)))

    def _reflected(
        self, truth: Truth, everything: Truth, origin: Floats, count: int
    ) -> tuple[Ints, Truth]:
        """The points that reflect, each with the row of its target: on its hull, or its echo."""
        reflections, d = self._sensor.reflections, self._world.dims
        objects = everything.state[:, :d], everything.ids
        rows = np.flatnonzero(~reflections.shadowed(truth.state[:, :d], truth.ids, objects, origin))
        ids, state = take(truth, rows)
        heading = np.arctan2(state[:, d + 1], state[:, d])
        keel = np.zeros(state.shape)
        keel[:, 0], keel[:, 1] = np.cos(heading), np.sin(heading)
        places = (np.arange(reflections.returns) + 0.5) / reflections.returns - 0.5
        echoed = self._echo.uniform(ids, count, 1)[:, 0] < reflections.echoes
        parts = [(rows, state + place * reflections.hull * keel) for place in places]
        parts.append((rows[echoed], 2 * state[echoed] - np.pad(origin, (0, d))))
        all_ids = np.concatenate(
            [truth.ids[own] + k * _PER_RETURN for k, (own, _) in enumerate(parts)]
        )
        rows, states = (np.concatenate(column) for column in zip(*parts, strict=True))
        return rows, Truth(all_ids, states)

    def _phantoms(self, count: int, origin: Floats, chances: Floats) -> Truth:
        """False alarms, as points that stand still."""
        runs = np.repeat(self._runs, self._clutter.choice(self._runs, count, chances))
        ids = runs + _FIRST_FALSE_ALARM + rank_within(runs >> RUN_SHIFT)
        dims = 2 if self._sensor.measure.guesses else len(origin)
        points = self._sensor.view.scatter(self._clutter.uniform(ids, count, dims), origin)
        return Truth(ids, np.hstack([points, np.zeros_like(points)]))


def _poisson(mean: float) -> Floats:
    counts = np.arange(round(mean + 8 * math.sqrt(mean) + 12))
    log_factorial = np.cumsum(np.log(np.maximum(counts, 1)))
    return np.exp(counts * math.log(mean) - mean - log_factorial)
