"""The sums behind one estimator's figures, over all batches."""

import hashlib
from typing import NamedTuple

import numpy as np

from ...nodes.arrays import RUN_SHIFT, Floats, Ints, take
from ...nodes.filters.mixture import Gaussian

# The quantities that are summed both by instant, for curves, and by run, for intervals.
# Each has a sum and a count.
POSITION, VELOCITY, NEES = range(3)
QUANTITIES = 3


class Snapshot(NamedTuple):
    """Estimates, or the truth, at one scored instant."""

    time: int
    numbers: Ints
    mean: Floats
    cov: Floats | None = None

    def of_first_run(self) -> list["Snapshot"]:
        count = np.searchsorted(self.numbers, 1 << RUN_SHIFT)
        return [take(self, np.arange(count))] if count else []


class Tally:
    def __init__(self, instants: int, runs: int, dims: int, modes: int) -> None:
        self.by_instant = np.zeros((QUANTITIES, 2, instants))
        self.by_run = np.zeros((QUANTITIES, 2, runs))
        self.axes = np.zeros(2 * dims)
        self.available = np.zeros(instants)  # runs with an estimate
        self.age = np.zeros(instants)  # summed over those runs
        self.oldest = 0.0
        self.modes = np.zeros((instants, modes))
        self.first_modes = np.full((instants, modes), np.nan)  # of the first run's first track
        self.first_run: list[Snapshot] = []
        self.digest = hashlib.sha256()

    def add(self, quantity: int, instant: int, runs: Ints, values: Floats) -> None:
        """`runs` is sorted, and gives the run of each of `values`."""
        if not len(runs):
            return
        self.by_instant[quantity, :, instant] += values.sum(), len(values)
        first = runs[0]
        span = slice(first, runs[-1] + 1)
        self.by_run[quantity, 0, span] += np.bincount(runs - first, values)
        self.by_run[quantity, 1, span] += np.bincount(runs - first)

    def note(self, instant: int, time: int, ids: Ints, estimate: Gaussian, modes: Floats) -> None:
        for part in (np.int64(time), ids, *estimate):
            self.digest.update(np.ascontiguousarray(part).data)
        self.modes[instant] += modes.sum(axis=0)
        if len(ids) and not ids[0] >> RUN_SHIFT:
            self.first_modes[instant] = modes[0]
        self.first_run += Snapshot(time, ids, *estimate).of_first_run()
