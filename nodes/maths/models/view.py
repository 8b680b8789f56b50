"""Where a sensor can see, how often it detects, and how much clutter it reports."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats
from .globe import Axes


@dataclass(frozen=True)
class View:
    """A sector of `width`, on from the azimuth `start` in its `axes`, at every elevation."""

    detection: float = 1.0
    clutter: float = 0.0  # false alarms per scan, spread evenly over the sector
    max_range: float = math.inf
    start: float = 0.0
    width: float = math.tau
    axes: Axes | None = None  # by default the common ones

    @property
    def sees_all(self) -> bool:
        return self.detection == 1 and self.max_range == math.inf and self.width >= math.tau

    def contains(self, position: Floats, origin: Floats) -> Bools:
        offset = position - origin
        if self.axes:
            offset = offset @ self.axes.at(origin).T
        near = np.vecdot(offset, offset) <= self.max_range**2
        if self.width >= math.tau:
            return near
        return near & self._faces(np.arctan2(offset[:, 1], offset[:, 0]))

    def chance_in_direction(self, azimuth: Floats) -> Floats:
        """Of detecting targets at unknown ranges. One beyond `max_range` counts as gone."""
        return self.detection * self._faces(azimuth)

    def _faces(self, azimuth: Floats) -> Bools:
        return (azimuth - self.start) % math.tau <= self.width

    def chance_of_detection(self, position: Floats, origin: Floats) -> Floats:
        return self.detection * self.contains(position, origin)

    def volume(self, dims: int) -> float:
        return self.width * self.max_range**dims * (1 / 2 if dims == 2 else 2 / 3)

    def scatter(self, uniform: Floats, origin: Floats) -> Floats:
        """Points that fill the sector evenly, from (rows, dims) uniform numbers.

        From two numbers a row, in a 3-D scene, they are level with the sensor.
        """
        dims = uniform.shape[1]
        azimuth = self.start + self.width * uniform[:, 1]
        direction = np.column_stack([np.cos(azimuth), np.sin(azimuth)])
        if dims == 3:
            up = 2 * uniform[:, 2:] - 1
            direction = np.hstack([direction * np.sqrt(1 - up**2), up])
        offset = self.max_range * uniform[:, :1] ** (1 / dims) * direction
        offset = np.hstack([offset, np.zeros((len(offset), len(origin) - dims))])
        return origin + (offset @ self.axes.at(origin) if self.axes else offset)
