"""A beam that turns clockwise from +y, and the targets that it meets in one sector."""

import math
from typing import NamedTuple

import numpy as np

from ..maths.arrays import SECOND, Floats, Ints, locate, take, wrap
from ..maths.models.sensing import SECTORS
from ..maths.models.world import Truth

_WIDTH = math.tau / SECTORS


class Sector(NamedTuple):
    """The `number`-th of a turn, of `duration` ns, seen from `origins` at its ends."""

    number: int
    duration: int
    origins: tuple[Floats, Floats]

    def met(self, before: Truth, after: Truth) -> tuple[Truth, Ints]:
        """The targets as they were when the beam passed, and how long before the end that was."""
        rows, known = locate(after.ids, before.ids)
        start, (ids, end) = before.state[rows[known]], take(after, known)
        first, last = (
            _azimuth(x, origin) for x, origin in zip((start, end), self.origins, strict=True)
        )
        ahead = wrap(first - self.number * _WIDTH)
        behind = ahead + wrap(last - first) - _WIDTH
        met = (ahead > 0) & (behind <= 0)
        age = np.rint(behind[met] / (behind - ahead)[met] * self.duration).astype(np.int64)
        share, seconds = 1 - age / self.duration, self.duration / SECOND
        return Truth(ids[met], _between(start[met], end[met], share[:, None], seconds)), age


def _azimuth(state: Floats, origin: Floats) -> Floats:
    return np.arctan2(state[:, 0] - origin[0], state[:, 1] - origin[1])


def _between(start: Floats, end: Floats, s: Floats, seconds: float) -> Floats:
    """The cubic through both states, which is the mean path under white acceleration."""
    (p0, v0), (p1, v1) = np.hsplit(start, 2), np.hsplit(end, 2)
    mean = (p1 - p0) / seconds
    square, cube = 3 * mean - 2 * v0 - v1, v0 + v1 - 2 * mean
    position = p0 + seconds * s * (v0 + s * (square + s * cube))
    return np.hstack([position, v0 + s * (2 * square + 3 * s * cube)])
