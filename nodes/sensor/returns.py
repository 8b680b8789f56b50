"""What a sensor does to its returns before it publishes them."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ...bus.protocol.messages import Measurements
from ..maths.arrays import RUN_SHIFT, Floats, Ints, rank_within
from ..maths.association.pairs import components, near
from ..maths.models.sensing import SensorModel


class Preprocessing(NamedTuple):
    """Drops returns in the sensor's zones, merges those within `merge_within`, hides labels."""

    sensor: SensorModel
    labelled: bool = True
    merge_within: float | None = None

    def apply(self, scan: Measurements) -> Measurements:
        if self.labelled and not self.sensor.zones:
            return scan
        ids, value = scan.ids, scan.value
        if self.sensor.zones or self.merge_within:
            points, _ = self.sensor.observation(value, origin=scan.origin).position()
            kept = np.ones(len(ids), bool)
            for centre, radius in self.sensor.zones:
                kept &= np.linalg.norm(points[:, :2] - centre[:2], axis=1) > radius
            ids, value = ids[kept], value[kept]
            if self.merge_within:
                ids, value = self._merged(ids, value, points[kept], self.merge_within)
        if not self.labelled:  # sorted by value, so that the order gives nothing away
            order = np.lexsort([*value.T[::-1], ids >> RUN_SHIFT])
            run = ids[order] >> RUN_SHIFT
            ids, value = (run << RUN_SHIFT) + rank_within(run), value[order]
        return dataclasses.replace(scan, ids=ids, value=value)

    def _merged(
        self, ids: Ints, value: Floats, points: Floats, within: float
    ) -> tuple[Ints, Floats]:
        """Each chain of nearby returns becomes their mean."""
        if not len(ids):
            return ids, value
        labels = components(*near(points, ids, points, ids, within), len(ids))
        _, first, counts = np.unique(labels, return_index=True, return_counts=True)
        difference = self.sensor.measure.difference
        shift = np.zeros((len(first), value.shape[1]))
        np.add.at(shift, labels, difference(value, value[first][labels]))
        return ids[first], difference(value[first], -shift / counts[:, None])
