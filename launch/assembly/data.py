"""A scenario's data files, each read at most once, and only by a process that needs it."""

import functools
from pathlib import Path

from ..files.samples import Samples, read_measurements, read_truth
from ..scenario.spec import Spec


class DataFiles:
    def __init__(self, spec: Spec) -> None:
        self._spec, self._dims = spec, spec.dims or 2
        self.notes: list[str] = []  # on what was left out of the files read so far
        self.truth = functools.cache(self._truth)
        self.measurements = functools.cache(self._measurements)

    def _truth(self, name: str) -> Samples:
        target = self._spec.targets[name]
        return read_truth(Path(target.file or ""), target, self._dims)

    def _measurements(self, name: str) -> Samples:
        sensor, dims = self._spec.sensors[name], self._dims
        return read_measurements(Path(sensor.file or ""), sensor, sensor.quantities(dims), dims)

    def labels(self, target: str) -> list[str]:
        """One for each target that this table stands for."""
        table = self._spec.targets[target]
        listed = self.truth(target).labels if table.file else None
        return sorted(set(listed)) if listed else [target] * table.count
