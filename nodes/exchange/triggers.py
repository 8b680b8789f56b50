"""When a tracker reports."""

import numpy as np

from ...bus.clock import to_seconds
from ..maths.arrays import Floats, Ints
from ..maths.filters.filter import Filter
from ..maths.filters.mixture import Mixture, combine, per_mode


class Trigger:
    """Decides when a tracker reports to one centre."""

    def fires(self, time: int, ids: Ints, mixture: Mixture) -> bool:
        """Asked after each update: whether to report it."""
        raise NotImplementedError

    def fell_short(self) -> None:
        """The last report was held back, or left tracks out."""


class Every(Trigger):
    """The first update, and each `count`-th after it."""

    def __init__(self, count: int) -> None:
        self._count, self._updates = count, -1

    def fires(self, time: int, ids: Ints, mixture: Mixture) -> bool:
        self._updates += 1
        return self._updates % self._count == 0


class OnlyWhenAsked(Trigger):
    """Never reports by itself: the centre polls."""

    def fires(self, time: int, ids: Ints, mixture: Mixture) -> bool:
        return False


class OnNews(Trigger):
    """When a track is over `threshold` from the last report's prediction, or after `silence`."""

    def __init__(self, filter: Filter, threshold: float, silence: int) -> None:
        self._filter, self._threshold, self._silence = filter, threshold, silence
        self._sent: tuple[int, Ints, Mixture] | None = None

    def fires(self, time: int, ids: Ints, mixture: Mixture) -> bool:
        if self._sent is not None:
            then, known, sent = self._sent
            if time - then < self._silence and np.array_equal(ids, known):
                expected = self._filter.extrapolate(per_mode(sent), to_seconds(time - then))
                miss = np.linalg.norm(self._position(mixture) - self._position(expected), axis=1)
                if not (miss > self._threshold).any():
                    return False
        self._sent = time, ids, mixture
        return True

    def fell_short(self) -> None:
        self._sent = None

    def _position(self, mixture: Mixture) -> Floats:
        return combine(mixture).mean[:, : self._filter.model.layout.dims]
