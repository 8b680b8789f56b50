"""What trackers and centres may know of a sensor: its specification, never its errors."""

from dataclasses import dataclass

from ..arrays import Floats
from .measurement import Measure, Observation, Position


@dataclass(frozen=True, eq=False)
class SensorModel:
    name: str
    measure: Measure
    noise: Floats  # (m, m)
    position: Floats
    period: int
    convert: bool = False  # to a position, by the unbiased conversion, in place of an EKF update
    fixed: bool = True  # stands still, and its noise is always `noise`

    @property
    def linear(self) -> bool:
        return isinstance(self.measure, Position)

    def observation(
        self, value: Floats, cov: Floats | None = None, origin: Floats | None = None
    ) -> Observation:
        origin = self.position if origin is None else origin
        seen = Observation(value, self.noise if cov is None else cov, self.measure, origin)
        if self.convert:
            return Observation(*seen.position(), Position(len(origin)), origin)
        return seen
