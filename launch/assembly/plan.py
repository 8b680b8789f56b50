"""Everything about a run that follows from its scenario alone."""

import dataclasses
import functools
from pathlib import Path

from ...bus.clock import to_ns, to_seconds
from ...nodes.fusion.rule import Rule
from ...nodes.fusion.setup import Setup, TrackerModel
from ...nodes.models.measurement import Position
from ...nodes.models.model import Model
from ..scenario.spec import Spec
from .data import DataFiles
from .models import build_model, build_sensor
from .rules import find_rule

# A first point's velocity sigma, in sigmas of position per scan, that stands in for infinity.
# It gives two-point differencing to a few parts in a million, and costs six digits of sixteen.
_DIFFUSE = 1000.0


class Plan:
    """`folder` is where a user's own rules are looked for."""

    def __init__(self, spec: Spec, folder: Path, data: DataFiles | None = None) -> None:
        self.spec, self.folder = spec, folder
        self.data = data or DataFiles(spec)
        self.dims = spec.dims or 2
        self.end = to_ns(spec.duration or 0)
        self.models = {name: build_model(table, self.dims) for name, table in spec.models.items()}
        self.sensors = {
            name: build_sensor(name, table, self.dims) for name, table in spec.sensors.items()
        }
        self.trackers = {name: self._tracker(name) for name in spec.trackers}
        self.setups = {name: self._setup(name) for name in spec.centres}
        self.rules = functools.cache(self._rules)
        self.needs = functools.cache(self._needs)

    @property
    def grid(self) -> range:
        """The instants that are scored."""
        every = to_ns(self.spec.score_every)
        return range(-(-to_ns(self.spec.settle) // every) * every, self.end + 1, every)

    def estimators(self) -> dict[str, tuple[str, Model]]:
        """Each estimator's node and model."""
        found = {name: (name, tracker.model) for name, tracker in self.trackers.items()}
        for name, centre in self.spec.centres.items():
            found |= {f"{name}.{rule}": (name, self.setups[name].model) for rule in centre.rules}
        return found

    def interval(self, centre: str) -> int:
        """The slowest tracker's interval."""
        return max(tracker.interval for tracker in self.setups[centre].trackers)

    def _rules(self, centre: str) -> dict[str, type[Rule]]:
        return {name: find_rule(name, self.folder) for name in self.spec.centres[centre].rules}

    def _needs(self, centre: str) -> dict[str, frozenset[str]]:
        setup = self.setups[centre]
        return {name: frozenset(rule(setup).needs) for name, rule in self.rules(centre).items()}

    def _tracker(self, name: str) -> TrackerModel:
        table = self.spec.trackers[name]
        model, sensors = self.models[table.model], [self.sensors[name] for name in table.sensors]
        if model.angular:
            angles = Position(model.layout.dims, angular=True)
            sensors = [dataclasses.replace(sensor, measure=angles) for sensor in sensors]
        first = min(sensors, key=lambda sensor: not sensor.measure.locates)
        diffuse = _DIFFUSE * first.noise[0, 0] ** 0.5 / to_seconds(first.period)
        stated = (table.velocity_sigma or 0.0) / (self.spec.models[table.model].range or 1.0)
        return TrackerModel(name, model, tuple(sensors), stated or diffuse)

    def _setup(self, name: str) -> Setup:
        table = self.spec.centres[name]
        trackers = tuple(self.trackers[tracker] for tracker in table.trackers)
        theirs = min((tracker.model for tracker in trackers), key=lambda model: model.angular)
        return Setup(self.models[table.model] if table.model else theirs, trackers)
