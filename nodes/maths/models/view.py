"""Where a sensor can see, how often it detects, and how much clutter it reports."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats


@dataclass(frozen=True)
class View:
    """A sector of `width`, anticlockwise from the azimuth `start`, at every elevation."""

    detection: float = 1.0
    clutter: float = 0.0  # false alarms per scan, spread evenly over the sector
    max_range: float = math.inf
    start: float = 0.0
    width: float = math.tau

    @property
    def sees_all(self) -> bool:
        return self.detection == 1 and self.max_range == math.inf and self.width >= math.tau

    def contains(self, offset: Floats) -> Bools:
        near = np.linalg.norm(offset, axis=1) <= self.max_range
        return near & self._faces(np.arctan2(offset[:, 1], offset[:, 0]))

    def chance_in_direction(self, azimuth: Floats) -> Floats:
        """Of detecting targets at unknown ranges. One beyond `max_range` counts as gone."""
        return self.detection * self._faces(azimuth)

    def _faces(self, azimuth: Floats) -> Bools:
        return (azimuth - self.start) % math.tau <= self.width

    def chance_of_detection(self, offset: Floats) -> Floats:
        return self.detection * self.contains(offset)

    def volume(self, dims: int) -> float:
        return self.width * self.max_range**dims * (1 / 2 if dims == 2 else 2 / 3)

    def scatter(self, uniform: Floats) -> Floats:
        """Offsets that fill the sector evenly, from (rows, dims) uniform numbers."""
        dims = uniform.shape[1]
        azimuth = self.start + self.width * uniform[:, 1]
        direction = np.column_stack([np.cos(azimuth), np.sin(azimuth)])
        if dims == 3:
            up = 2 * uniform[:, 2:] - 1
            direction = np.hstack([direction * np.sqrt(1 - up**2), up])
        return self.max_range * uniform[:, :1] ** (1 / dims) * direction
