"""What large objects do to a sensor: they return several times, cast shadows, and echo."""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..pairs import Edges, near

# A double bounce comes from twice the range. Hulls and masts move that by a fifth or so.
_LEAST_ECHO = 1.6
_WIDEST = 0.5  # rad, to each side: an object that fills more of the view is not in front of much


class Reflections(NamedTuple):
    """`hull` is the size of the objects, in metres. Distances are taken on the level."""

    hull: float = 0.0
    shadows: bool = False
    echoes: float = 0.0  # the chance of one, for each detection
    returns: int = 1  # from each simulated object

    def shadowed(
        self, points: Floats, ids: Ints, objects: tuple[Floats, Ints], origin: Floats
    ) -> Bools:
        """The points that lie behind one of the objects of their run."""
        if not self.shadows:
            return np.zeros(len(ids), bool)
        (i, _), nearer, farther = self._behind(points, ids, objects, origin, self.hull / 2)
        return np.bincount(i[farther > nearer + self.hull], minlength=len(ids)) > 0

    def mirrored(
        self, points: Floats, ids: Ints, objects: tuple[Floats, Ints], origin: Floats
    ) -> Bools:
        """The points that lie where an echo of one of the objects would."""
        if not self.echoes:
            return np.zeros(len(ids), bool)
        (i, _), nearer, farther = self._behind(points, ids, objects, origin, self.hull)
        return np.bincount(i[farther > _LEAST_ECHO * nearer], minlength=len(ids)) > 0

    def _behind(
        self, points: Floats, ids: Ints, objects: tuple[Floats, Ints], origin: Floats, half: float
    ) -> tuple[Edges, Floats, Floats]:
        """Pairs of a point and an object within `half` of its line of sight, with their ranges."""
        offsets = [(each - origin)[:, :2] for each in (points, objects[0])]
        own, theirs = (np.maximum(np.linalg.norm(offset, axis=1), 1e-9) for offset in offsets)
        rays = offsets[0] / own[:, None], offsets[1] / theirs[:, None]
        j, i = near(rays[1], objects[1], rays[0], ids, np.minimum(half / theirs, _WIDEST))
        return Edges(i, j), theirs[j], own[i]
