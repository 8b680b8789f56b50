"""Scans made from the truth."""

import numpy as np

from ..bus.messages import Measurements
from .models.noise import Noise
from .models.sensing import SensorModel
from .models.world import World


class Simulation:
    def __init__(self, sensor: SensorModel, world: World, offset: int, seed: int) -> None:
        self._sensor, self._world, self._offset = sensor, world, offset
        self._noise = Noise(seed, "noise", sensor.name)
        self._sigma = np.sqrt(np.diag(sensor.noise))

    def next_scan(self, earliest: int) -> int:
        period = self._sensor.period
        return self._offset + period * max(0, -((self._offset - earliest) // period))

    def scan(self, time: int) -> Measurements:
        measure = self._sensor.measure
        ids, state = self._world.at(time)
        error = self._sigma * self._noise.normal(ids, time // self._sensor.period, measure.size)
        value = measure.difference(measure.observe(state, self._sensor.position), -error)
        return Measurements(time, ids, value)
