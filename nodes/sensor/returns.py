"""What a sensor does to its returns before it publishes them."""

from typing import NamedTuple

import numpy as np

from ...bus.protocol.messages import Measurements
from ..maths.arrays import RUN_SHIFT, Floats, Ints, rank_within, take
from ..maths.models.sensing import SensorModel
from ..maths.pairs import components, near


class _Returns(NamedTuple):
    ids: Ints
    value: Floats
    age: Ints | None


class Preprocessing(NamedTuple):
    """Drops returns in the sensor's zones, merges those within `merge_within`, hides labels."""

    sensor: SensorModel
    labelled: bool = True
    merge_within: float | None = None

    def apply(self, scan: Measurements) -> Measurements:
        if self.labelled and not self.sensor.zones:
            return scan
        returns = _Returns(scan.ids, scan.value, scan.age)
        if self.sensor.zones or self.merge_within:
            points, _ = self.sensor.observation(scan.value, origin=scan.origin).position()
            kept = np.ones(len(points), bool)
            for centre, radius in self.sensor.zones:
                kept &= np.linalg.norm(points[:, :2] - centre[:2], axis=1) > radius
            returns = take(returns, kept)
            if self.merge_within and kept.any():
                returns = self._merged(returns, points[kept], self.merge_within)
        if not self.labelled:  # sorted by value, so that the order gives nothing away
            returns = take(returns, np.lexsort([*returns.value.T[::-1], returns.ids >> RUN_SHIFT]))
            run = returns.ids >> RUN_SHIFT
            returns = returns._replace(ids=(run << RUN_SHIFT) + rank_within(run))
        return scan._replace(**returns._asdict())

    def _merged(self, returns: _Returns, points: Floats, within: float) -> _Returns:
        """Each chain of nearby returns becomes their mean."""
        ids, value, _ = returns
        labels = components(*near(points, ids, points, ids, within), len(ids))
        _, first, counts = np.unique(labels, return_index=True, return_counts=True)
        difference = self.sensor.measure.difference
        shift = np.zeros((len(first), value.shape[1]))
        np.add.at(shift, labels, difference(value, value[first][labels]))
        middle = difference(value[first], -shift / counts[:, None])
        return take(returns, first)._replace(value=middle)
