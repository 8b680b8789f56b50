"""What a sensor measures, as a function of the state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, wrap
from ..plugin import Plugin
from .curvature import jacobian_of


class Measurement(Plugin):
    """What a sensor measures. Subclass this, state `names`, and write `observe`.

    States are (..., n), and begin with positions and velocities. `origin` is where the sensor is.
    """

    names: Sequence[str] = ()  # of the elements, which are also the columns of a file
    angles: Sequence[str] = ()  # those of `names` that are angles, and wrap
    locates = False  # one measurement fixes a position, which `locate` gives
    converts = False  # to that position, by default, in place of a nonlinear update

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

    def rows(self, index: object) -> "Observation":
        R = self.R[index] if self.R.ndim == 3 else self.R  # pyright: ignore
        return self._replace(z=self.z[index], R=R)  # pyright: ignore

    def position(self) -> tuple[Floats, Floats]:
        return self.measure.locate(self.z, self.R, self.origin)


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


class Turned(Measurement):
    """`inner`, taken in a sensor's own axes. `frame` turns an offset into them."""

    def __init__(self, inner: Measurement, frame: Floats) -> None:
        super().__init__(inner.dims)
        self.inner, self.frame = inner, frame
        self.names, self.angles, self.locates = inner.names, inner.angles, inner.locates

    def observe(self, x: Floats, origin: Floats) -> Floats:
        return self.inner.observe(x @ self._turn(x).T, self.frame @ origin)

    def jacobian(self, x: Floats, origin: Floats) -> Floats:
        return self.inner.jacobian(x @ self._turn(x).T, self.frame @ origin) @ self._turn(x)

    def locate(self, z: Floats, R: Floats, origin: Floats) -> tuple[Floats, Floats]:
        point, cov = self.inner.locate(z, R, self.frame @ origin)
        return point @ self.frame, self.frame.T @ cov @ self.frame

    def _turn(self, x: Floats) -> Floats:
        """Of the position and the velocity."""
        turn, k = np.eye(x.shape[-1]), 2 * len(self.frame)
        turn[:k, :k] = np.kron(np.eye(2), self.frame)
        return turn
