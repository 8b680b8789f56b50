"""What a sensor measures, as a function of the state."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, take, wrap
from ..plugin import Plugin
from .curvature import jacobian_of
from .globe import Axes


class Measurement(Plugin):
    """What a sensor measures. Subclass this, state `names`, and write `observe`.

    States are (..., n), and begin with positions and velocities. `origin` is where the sensor is.
    """

    names: Sequence[str] = ()  # of the elements, which are also the columns of a file
    angles: Sequence[str] = ()  # those of `names` that are angles, and wrap
    locates = False  # one measurement fixes a position, which `locate` gives
    converts = False  # to that position, by default, in place of a nonlinear update
    guesses = False  # part of that position, which is then good only for starting a track

    def __init__(self, dims: int) -> None:
        self.dims = dims

    def observe(self, x: Floats, origin: Floats) -> Floats:
        """(..., m), without noise."""
        raise NotImplementedError(f"{type(self).__name__} must define observe(x, origin)")

    def jacobian(self, x: Floats, origin: Floats) -> Floats:
        """(..., m, n) of `observe`."""
        return jacobian_of(lambda x: self.observe(x, origin), x, self.difference)

    def locate(self, z: Floats, R: Floats, origin: Floats) -> tuple[Floats, Floats]:
        """The (rows, dims) positions that `z` fixes, and their covariances."""
        raise NotImplementedError(f"{type(self).__name__} must define locate(z, R, origin)")

    @property
    def size(self) -> int:
        """m, the number of elements."""
        return len(self.names)

    def difference(self, a: Floats, b: Floats | float) -> Floats:
        """a - b, with angles wrapped."""
        difference = a - b
        for i in map(self.names.index, self.angles):
            difference[..., i] = wrap(difference[..., i])
        return difference


class Observation(NamedTuple):
    """Measurements ready for a filter: z is (rows, m), and R is (m, m) or (rows, m, m)."""

    z: Floats
    R: Floats
    measure: Measurement
    origin: Floats
    sensor: str = ""
    age: Floats | None = None  # (rows,): the seconds by which each is older than its scan

    def rows(self, index: Any) -> "Observation":
        z, R, measure, origin, sensor, age = self
        R = take(R, index) if R.ndim == 3 else R
        return Observation(take(z, index), R, measure, origin, sensor, take(age, index))

    def position(self) -> tuple[Floats, Floats]:
        return self.measure.locate(self.z, self.R, self.origin)


def moved_on(seconds: Floats, dims: int, size: int) -> Floats:
    """(rows, size, size): moves each state in a straight line, for its own short time."""
    F = np.tile(np.eye(size), (len(seconds), 1, 1))
    F[:, range(dims), range(dims, 2 * dims)] = seconds[:, None]
    return F


class Position(Measurement):
    """The position, in the common frame."""

    locates = True

    def __init__(self, dims: int) -> None:
        super().__init__(dims)
        self.names = ("x", "y", "z")[:dims]

    def observe(self, x: Floats, origin: Floats) -> Floats:
        return x[..., : self.size]

    def jacobian(self, x: Floats, origin: Floats) -> Floats:
        return np.eye(self.size, x.shape[-1])

    def locate(self, z: Floats, R: Floats, origin: Floats) -> tuple[Floats, Floats]:
        return z, R


class Direction(Position):
    """A bearing, as a tracker in angle space has it: the first elements of its state."""

    def __init__(self, dims: int) -> None:
        super().__init__(dims)
        self.names = self.angles = ("bearing", "elevation")[:dims]


class Offset(Position):
    """The position as seen from the sensor. It is always `Turned`, and then converted."""

    converts = True

    def observe(self, x: Floats, origin: Floats) -> Floats:
        return x[..., : self.size] - origin

    def locate(self, z: Floats, R: Floats, origin: Floats) -> tuple[Floats, Floats]:
        return z + origin, R


class Turned(Measurement):
    """`inner`, taken in a sensor's own axes."""

    def __init__(self, inner: Measurement, axes: Axes) -> None:
        super().__init__(inner.dims)
        self.inner, self.axes = inner, axes
        self.names, self.angles = inner.names, inner.angles
        self.locates, self.converts, self.guesses = inner.locates, inner.converts, inner.guesses

    def observe(self, x: Floats, origin: Floats) -> Floats:
        frame = self.axes.at(origin)
        return self.inner.observe(x @ _of_state(frame, x).T, frame @ origin)

    def jacobian(self, x: Floats, origin: Floats) -> Floats:
        frame = self.axes.at(origin)
        turn = _of_state(frame, x)
        return self.inner.jacobian(x @ turn.T, frame @ origin) @ turn

    def locate(self, z: Floats, R: Floats, origin: Floats) -> tuple[Floats, Floats]:
        frame = self.axes.at(origin)
        point, cov = self.inner.locate(z, R, frame @ origin)
        return point @ frame, frame.T @ cov @ frame


def _of_state(frame: Floats, x: Floats) -> Floats:
    """The turn of the position and the velocity."""
    turn, d = np.eye(x.shape[-1]), len(frame)
    turn[:d, :d] = turn[d : 2 * d, d : 2 * d] = frame
    return turn
