"""A scenario's data files, each read at most once, and only by a process that needs it."""

import functools
from pathlib import Path

from ...nodes.maths.association.weights import METHODS
from ..files.samples import Samples, read_measurements, read_truth
from ..scenario.spec import Spec


class DataFiles:
    def __init__(self, spec: Spec) -> None:
        self._spec, self._dims = spec, spec.dims or 2
        self.notes: list[str] = []  # on what was left out of the files read so far
        self.truth = functools.cache(self._truth)
        self.measurements = functools.cache(self._measurements)

    def note(self, *sentences: str) -> None:
        """Add notes, once each, since several tables may name one file."""
        self.notes += [sentence for sentence in sentences if sentence not in self.notes]

    def _truth(self, name: str) -> Samples:
        target = self._spec.targets[name]
        samples = read_truth(Path(target.file or ""), target, self._dims)
        self.note(*samples.notes)
        return samples

    def _measurements(self, name: str) -> Samples:
        sensor, dims = self._spec.sensors[name], self._dims
        samples = read_measurements(
            Path(sensor.file or ""),
            sensor,
            sensor.measurement(dims).names,
            dims,
            sensor.sigma,
            labelled=False if sensor.clutter or sensor.merge_within else sensor.labelled,
            one_target=self._sees_one_target(name),
        )
        self.note(*samples.notes)
        return samples

    def _sees_one_target(self, name: str) -> bool:
        """Whether a sensor's rows, if they have no labels, may be taken for those of one target."""
        spec = self._spec
        if sum(len(self.labels(target)) for target in spec.targets) > 1:
            return False
        users = [tracker for tracker in spec.trackers.values() if name in tracker.sensors]
        associated = bool(users) and all(t.association in METHODS for t in users)
        registered = any(name in table.sensors for table in spec.registrations.values())
        return bool(spec.sensors[name].labelled) or registered or not associated

    def labels(self, target: str) -> list[str]:
        """One for each target that this table stands for."""
        table = self._spec.targets[target]
        listed = self.truth(target).labels if table.file else None
        return sorted(set(listed)) if listed else [target] * table.count
