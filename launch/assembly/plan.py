"""Everything about a run that follows from its scenario alone."""

import dataclasses
import functools
from pathlib import Path

import numpy as np

from ...bus.clock import to_ns, to_seconds
from ...nodes.maths.fusion.rule import Rule
from ...nodes.maths.fusion.setup import Setup, TrackerModel
from ...nodes.maths.models.measurement import Position
from ...nodes.maths.models.model import Model
from ...nodes.maths.models.switching import Switching
from ..scenario.spec import Spec
from .data import DataFiles
from .filters import VARIANTS
from .models import build_model, build_registered, build_sensor
from .rules import find_rule

# A first point's velocity sigma, in sigmas of position per scan, that stands in for infinity.
# It gives two-point differencing to a few parts in a million, and costs six digits of sixteen.
_DIFFUSE = 1000.0
# For a fine sensor that is less than targets fly. It is raised to this speed, in m/s, as far as ten
# digits allow.
_FAST, _MOST_DIFFUSE = 1000.0, 1e5

USUAL_CUTOFF = 100.0  # metres; `cutoff.py` says where it serves
SMOOTHED = ".smoothed"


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
        for name, table in spec.registrations.items():
            self.sensors[name] = build_registered(name, table, self.sensors[table.sensors[0]])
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
        found |= {
            name + SMOOTHED: found[name] for name, t in self.spec.trackers.items() if t.smooth
        }
        for name, centre in self.spec.centres.items():
            found |= {f"{name}.{rule}": (name, self.setups[name].model) for rule in centre.rules}
        return found

    def labelled(self, node: str) -> bool:
        """Whether a tracker's or a centre's track numbers are those of the targets."""
        names = self.spec.centres[node].trackers if node in self.spec.centres else [node]
        return all(self.trackers[name].association == "labels" for name in names)

    def sees_all(self, tracker: str) -> bool:
        """Whether every scan that is not empty updates every one of the tracker's tracks."""
        spec, table = self.spec, self.spec.trackers[tracker]
        lives = {(t.start, t.end, t.file) for t in spec.targets.values()}
        together = len(lives) <= 1 and not any("target" in t.columns for t in spec.targets.values())

        def whole(name: str) -> bool:
            sensor = spec.sensors[name]
            if sensor.file:
                return "target" not in sensor.columns and not sensor.exclude
            return together and self.sensors[name].view.sees_all and not sensor.exclude

        return (
            self.labelled(tracker)
            and not table.delete_after
            and all(map(whole, spec.behind(table.sensors)))
        )

    @property
    def gospa_cutoff(self) -> float | None:
        """None where GOSPA is not wanted: no target can be missed or made up, and nobody asked.

        Loading states the default in the scenario. A recording that has none used the usual one.
        """
        if self.spec.gospa_cutoff:
            return self.spec.gospa_cutoff
        return None if all(map(self.sees_all, self.trackers)) else USUAL_CUTOFF

    def bias_names(self, registration: str) -> list[str]:
        """Of what a registration node estimates, in order."""
        table = self.spec.registrations[registration]
        own = self.spec.sensors[table.sensors[0]].quantities(self.dims)
        parts = ["yaw", "pitch", "roll"] if table.method == "rotational" else own
        return [f"{sensor}.{part}" for sensor in table.sensors for part in parts if table.correct]

    def interval(self, centre: str) -> int:
        """The slowest tracker's interval."""
        return max(tracker.interval for tracker in self.setups[centre].trackers)

    def poll_period(self, centre: str) -> int:
        return to_ns(self.spec.centres[centre].period or 0) or self.interval(centre)

    def _rules(self, centre: str) -> dict[str, type[Rule]]:
        return {name: find_rule(name, self.folder) for name in self.spec.centres[centre].rules}

    def _needs(self, centre: str) -> dict[str, frozenset[str]]:
        setup = self.setups[centre]
        to_associate = () if self.labelled(centre) else ("covariance",)
        rules = self.rules(centre).items()
        return {name: frozenset((*rule(setup).needs, *to_associate)) for name, rule in rules}

    def _tracker(self, name: str) -> TrackerModel:
        table = self.spec.trackers[name]
        model, sensors = self.models[table.model], [self.sensors[name] for name in table.sensors]
        if not VARIANTS[table.filter].switches:
            still = Switching(np.eye(model.modes), model.switching.step)
            model = dataclasses.replace(model, switching=still)
        if model.angular:
            angles = Position(model.layout.dims, angular=True)
            sensors = [dataclasses.replace(sensor, measure=angles) for sensor in sensors]
        first = min(sensors, key=lambda sensor: not sensor.measure.locates)
        per_scan = first.noise[0, 0] ** 0.5 / to_seconds(first.period)
        scale = 1 / (self.spec.models[table.model].range or 1.0)
        diffuse = max(_DIFFUSE * per_scan, min(_FAST * scale, _MOST_DIFFUSE * per_scan))
        stated = (table.velocity_sigma or 0.0) * scale
        return TrackerModel(
            name,
            model,
            tuple(sensors),
            stated or diffuse,
            table.filter,
            table.association or "labels",
        )

    def _setup(self, name: str) -> Setup:
        table = self.spec.centres[name]
        trackers = tuple(self.trackers[tracker] for tracker in table.trackers)
        models = (self.models[self.spec.trackers[tracker].model] for tracker in table.trackers)
        theirs = min(models, key=lambda model: model.angular)
        return Setup(
            self.models[table.model] if table.model else theirs,
            trackers,
            all(map(self.sees_all, table.trackers)),
        )
