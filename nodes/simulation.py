"""Scans made from the truth."""

import math

import numpy as np

from ..bus.clock import to_seconds
from ..bus.messages import Measurements
from .arrays import RUN_SHIFT, Floats, Ints, rank_within, stack, take
from .models.noise import Noise
from .models.paths import Path
from .models.sensing import SensorModel
from .models.world import Truth, World

_FIRST_FALSE_ALARM = 1 << 31  # numbers from here up are no target's


class Simulation:
    def __init__(
        self,
        sensor: SensorModel,
        world: World,
        runs: Ints,
        offset: int,
        seed: int,
        platform: Path | None,
    ) -> None:
        self._sensor, self._world, self._runs = sensor, world, runs
        self._offset, self._platform = offset, platform
        self._noise, self._luck, self._clutter = (
            Noise(seed, purpose, sensor.name) for purpose in ("noise", "detection", "clutter")
        )
        self._sigma = np.sqrt(np.diag(sensor.noise))
        self._false_alarms = _poisson(sensor.view.clutter) if sensor.view.clutter else None

    def next_scan(self, earliest: int) -> int:
        period = self._sensor.period
        return self._offset + period * max(0, -((self._offset - earliest) // period))

    def scan(self, time: int) -> Measurements:
        sensor, dims = self._sensor, self._world.dims
        count = time // sensor.period
        moved = self._platform.at(to_seconds(time))[0, :dims] if self._platform else None
        origin = sensor.position if moved is None else moved
        seen = self._world.at(time)
        if not sensor.view.sees_all:
            chance = sensor.view.chance_of_detection(seen.state[:, :dims] - origin)
            seen = take(seen, self._luck.uniform(seen.ids, count, 1)[:, 0] < chance)
        if self._false_alarms is not None:
            seen = stack([seen, self._phantoms(count, origin, self._false_alarms)])
        error = self._sigma * self._noise.normal(seen.ids, count, sensor.measure.size)
        value = sensor.measure.difference(sensor.measure.observe(seen.state, origin), -error)
        return Measurements(time, seen.ids, value, None, moved)

    def _phantoms(self, count: int, origin: Floats, chances: Floats) -> Truth:
        """False alarms, as points that stand still."""
        runs = np.repeat(self._runs, self._clutter.choice(self._runs, count, chances))
        ids = runs + _FIRST_FALSE_ALARM + rank_within(runs >> RUN_SHIFT)
        points = origin + self._sensor.view.scatter(self._clutter.uniform(ids, count, len(origin)))
        return Truth(ids, np.hstack([points, np.zeros_like(points)]))


def _poisson(mean: float) -> Floats:
    counts = np.arange(round(mean + 8 * math.sqrt(mean) + 12))
    log_factorial = np.cumsum(np.log(np.maximum(counts, 1)))
    return np.exp(counts * math.log(mean) - mean - log_factorial)
