"""Scans made from the truth."""

import math

import numpy as np

from ...bus.clock import to_seconds
from ...bus.protocol.messages import Measurements
from ..maths.arrays import RUN_SHIFT, Floats, Ints, rank_within
from ..maths.models.errors import MeasurementErrors
from ..maths.models.noise import Noise
from ..maths.models.paths import Path
from ..maths.models.sensing import SensorModel
from ..maths.models.world import Truth, World

_FIRST_FALSE_ALARM = 1 << 31  # numbers from here up are no target's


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
        self._luck, self._clutter = (
            Noise(seed, use, sensor.name) for use in ("detection", "clutter")
        )
        self._false_alarms = _poisson(sensor.view.clutter) if sensor.view.clutter else None

    def next_scan(self, earliest: int) -> int:
        period = self._sensor.period
        return self._offset + period * max(0, -((self._offset - earliest) // period))

    def scan(self, time: int) -> Measurements:
        sensor, dims = self._sensor, self._world.dims
        count = time // sensor.period
        moved = self._platform.at(to_seconds(time))[0, :dims] if self._platform else None
        origin = sensor.position if moved is None else moved
        ids, state = truth = self._world.at(time)
        value = self._errors.measure(truth, origin, time, count)
        if not sensor.view.sees_all:
            chance = sensor.view.chance_of_detection(state[:, :dims] - origin)
            detected = self._luck.uniform(ids, count, 1)[:, 0] < chance
            ids, value = ids[detected], value[detected]
        if self._false_alarms is not None:
            false = self._phantoms(count, origin, self._false_alarms)
            ids, value = (
                np.append(ids, false.ids),
                np.vstack([value, sensor.measure.observe(false.state, origin)]),
            )
        return Measurements(time, ids, value, None, moved)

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
