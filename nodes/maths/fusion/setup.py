"""What a centre knows of its trackers before any report comes."""

import functools
from dataclasses import dataclass

from ..models.model import Model
from ..models.sensing import SensorModel
from ..models.sightline import Sightline


@dataclass(frozen=True, eq=False)
class TrackerModel:
    name: str
    model: Model
    sensors: tuple[SensorModel, ...]
    velocity_sigma: float  # of a track's first point
    variant: str = "imm"
    association: str = "labels"

    @property
    def interval(self) -> int:
        return min(sensor.period for sensor in self.sensors)

    @functools.cached_property
    def sightline(self) -> Sightline | None:
        """For a tracker of angles: how a Cartesian state appears to it."""
        return (
            Sightline(self.sensors[0].position, self.model.layout) if self.model.angular else None
        )


@dataclass(frozen=True, eq=False)
class Setup:
    """`shared_history` holds when every scan updates every row, as it does with no misses."""

    model: Model
    trackers: tuple[TrackerModel, ...]
    shared_history: bool = True

    @functools.cached_property
    def one_model(self) -> bool:
        return all(tracker.model is self.model for tracker in self.trackers)

    @functools.cached_property
    def one_layout(self) -> bool:
        """Whether every tracker that works in space has the state of the centre's model."""
        models = [tracker.model for tracker in self.trackers if not tracker.model.angular]
        return all(model.layout == self.model.layout for model in models)
