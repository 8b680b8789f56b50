"""A scenario's data files, each read at most once, and only by a process that needs it."""

import functools
from pathlib import Path

from ...nodes.maths.association.weights import METHODS
from ..files.samples import Samples, read_measurements, read_truth
from ..files.traces import Trace, read_trace
from ..files.tracks import TrackFile, read_tracks
from ..scenario.spec import Spec


class DataFiles:
    """The files that a scenario names, by their tables' names."""

    def __init__(self, spec: Spec) -> None:
        self._spec, self._dims = spec, spec.dims or 2
        self.notes: list[str] = []  # on what was left out of the files read so far
        self.truth = functools.cache(self._truth)
        self.measurements = functools.cache(self._measurements)
        self.tracks = functools.cache(self._tracks)
        self.trace = functools.cache(self._trace)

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
            labelled=False if sensor.hides_labels else sensor.labelled,
            one_target=self._sees_one_target(name),
            bearings=sensor.bearings,
        )
        self.note(*samples.notes)
        return samples

    def _tracks(self, name: str) -> TrackFile:
        table, one_target = self._spec.trackers[name], self._count_targets() <= 1
        file = read_tracks(Path(table.file or ""), table, self._dims, name, one_target)
        self.note(*file.samples.notes)
        return file

    def _trace(self, name: str) -> Trace:
        fault = self._spec.faults[name]
        trace = read_trace(Path(fault.trace or ""), fault)
        self.note(*trace.notes)
        return trace

    def all(self) -> dict[tuple[str, str], Samples]:
        """Every file but the traces, by the kind and the name of its table."""
        spec = self._spec
        files = {("targets", n): self.truth(n) for n, t in spec.targets.items() if t.file}
        files |= {("sensors", n): self.measurements(n) for n, t in spec.sensors.items() if t.file}
        logged = [name for name, table in spec.trackers.items() if table.file]
        return files | {("trackers", name): self.tracks(name).samples for name in logged}

    def _count_targets(self) -> int:
        return sum(len(self.labels(target)) for target in self._spec.targets)

    def _sees_one_target(self, name: str) -> bool:
        """Whether a sensor's rows, if they have no labels, may be taken for those of one target."""
        spec = self._spec
        if self._count_targets() > 1:
            return False
        if spec.sensors[name].rotating and not spec.targets:  # no two plots share a time anyway
            return bool(spec.sensors[name].labelled)
        users = [tracker for tracker in spec.trackers.values() if name in tracker.sensors]
        associated = bool(users) and all(t.association in METHODS for t in users)
        registered = any(name in table.sensors for table in spec.registrations.values())
        return bool(spec.sensors[name].labelled) or registered or not associated

    def labels(self, target: str) -> list[str]:
        """One for each target that this table stands for."""
        table = self._spec.targets[target]
        listed = self.truth(target).labels if table.file else None
        if listed:
            return sorted(set(listed))
        return [f"{target}[{i}]" for i in range(table.count)] if table.count > 1 else [target]
