"""Scans read from a recording."""

import numpy as np

from ...bus.clock import NEVER
from ...bus.protocol.messages import Measurements
from ..maths.arrays import Floats, Ints


class Playback:
    """Every run gets the same scans.

    `instants` are the times of all scans, and `origins` where the sensor then stood, if it moves.
    `time`, `numbers`, `values` and any `ages` have a row for each detection, sorted by time and
    number.
    """

    def __init__(
        self,
        runs: Ints,
        instants: Ints,
        time: Ints,
        numbers: Ints,
        values: Floats,
        origins: Floats | None = None,
        ages: Ints | None = None,
    ) -> None:
        self._ages = ages
        self._runs, self._instants, self._origins = runs, instants, origins
        self._time, self._numbers, self._values = time, numbers, values

    def next_scan(self, earliest: int) -> int:
        i = np.searchsorted(self._instants, earliest)
        return int(self._instants[i]) if i < len(self._instants) else NEVER

    def scan(self, time: int) -> Measurements:
        rows = slice(*np.searchsorted(self._time, [time, time + 1]))
        origin = (
            None if self._origins is None else self._origins[np.searchsorted(self._instants, time)]
        )
        ids = np.add.outer(self._runs, self._numbers[rows]).ravel()
        age = None if self._ages is None else np.tile(self._ages[rows], len(self._runs))
        value = np.tile(self._values[rows], (len(self._runs), 1))
        return Measurements(time, ids, value, None, origin, age)
