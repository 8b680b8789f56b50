"""What trackers and centres may know of a sensor: its specification, never its errors."""

import math
from dataclasses import dataclass, field

from ..arrays import Floats
from .measurement import Measure, Observation, Position
from .view import View

_LEAST_CLUTTER = 0.1  # per scan, as a tracker assumes: a new target is a surprise too
_WIDEST_VIEW = 1000.0  # sigmas, where the view has no bounds


@dataclass(frozen=True, eq=False)
class SensorModel:
    name: str
    measure: Measure
    noise: Floats  # (m, m)
    position: Floats
    period: int
    convert: bool = False  # to a position, by the unbiased conversion, in place of an EKF update
    fixed: bool = True  # stands still, and its noise is always `noise`
    view: View = field(default_factory=View)
    correlation: float = 0.0  # of the noise, from one period to the next
    orientation: tuple[float, ...] = (0.0, 0.0, 0.0)  # yaw, pitch and roll, as `measure` has them
    inputs: tuple[str, ...] = ()  # of a registration node, whose noise comes with each scan

    @property
    def linear(self) -> bool:
        return isinstance(self.measure, Position) and not self.inputs

    @property
    def clutter_density(self) -> float:
        dims, volume = len(self.position), self.view.volume(len(self.position))
        if math.isinf(volume):
            volume = (_WIDEST_VIEW * self.noise[0, 0] ** 0.5) ** dims
        return max(self.view.clutter, _LEAST_CLUTTER) / volume

    def observation(
        self, value: Floats, cov: Floats | None = None, origin: Floats | None = None
    ) -> Observation:
        origin = self.position if origin is None else origin
        seen = Observation(
            value, self.noise if cov is None else cov, self.measure, origin, self.name
        )
        if self.convert:
            return Observation(*seen.position(), Position(len(origin)), origin, self.name)
        return seen
