"""Every target of a batch of runs. Only sensors and scoring may look."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import SECOND, Floats, Ints
from .paths import Path


class Target(NamedTuple):
    """The rows `ids` follow `path` from `start` to `end`, both included."""

    ids: Ints
    path: Path
    start: int
    end: int

    def at(self, time: int) -> Floats:
        return self.path.at((time - self.start) / SECOND)


class Truth(NamedTuple):
    """The targets that exist at one time, and their states."""

    ids: Ints
    state: Floats  # (rows, 2 dims)


class World(NamedTuple):
    """All targets, as sensors and scoring see them."""

    dims: int
    targets: Sequence[Target]

    def at(self, time: int) -> Truth:
        present = [Truth(t.ids, t.at(time)) for t in self.targets if t.start <= time <= t.end]
        if len(present) == 1:
            return present[0]
        ids = np.concatenate([np.empty(0, np.int64), *(truth.ids for truth in present)])
        state = np.concatenate([np.empty((0, 2 * self.dims)), *(truth.state for truth in present)])
        order = np.argsort(ids)
        return Truth(ids[order], state[order])
