"""Motion in continuous time, exact over any interval.

All modes of a model share one `Layout`. A mode carries the elements that it has no use for along
unchanged. Process noise is white, and reaches the state through one, two or three integrations;
`drive` gives those paths, and both the filters' Q and simulated truth follow from it.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats

# The covariance of unit white noise integrated 1, 2 and 3 times over a second, as its root.
_UNIT_ROOT = np.linalg.cholesky([[1, 1 / 2, 1 / 6], [1 / 2, 1 / 3, 1 / 8], [1 / 6, 1 / 8, 1 / 20]])


class Layout(NamedTuple):
    """Positions, velocities, then accelerations and the turn rate where any mode has them."""

    dims: int
    accelerates: bool = False
    turns: bool = False

    @property
    def size(self) -> int:
        return self.dims * (3 if self.accelerates else 2) + self.turns

    def derivative(self, order: int) -> NDArray[np.intp]:
        return np.arange(order * self.dims, (order + 1) * self.dims)


class Motion(Protocol):
    @property
    def linear(self) -> bool:
        """Whether the Jacobian of `move`, and `drive`, are the same for every state."""
        ...

    @property
    def elements(self) -> NDArray[np.intp]:
        """The elements of the state that this motion estimates."""
        ...

    def move(self, x: Floats, dt: float) -> tuple[Floats, Floats]:
        """The states (..., n) after `dt` seconds without noise, and the Jacobian."""
        ...

    def drive(self, x: Floats) -> Floats:
        """(..., n, channels, 3): the gain from unit white noises, integrated 1, 2 and 3 times."""
        ...

    def acceleration(self, x: Floats) -> Floats: ...


def process_noise_root(drive: Floats, dt: float) -> Floats:
    """(..., n, 3 channels): a matrix whose product with its transpose is Q."""
    root = dt ** np.array([[0.5], [1.5], [2.5]]) * _UNIT_ROOT
    return (drive @ root).reshape(*drive.shape[:-2], drive.shape[-2] * 3)


def process_noise(drive: Floats, dt: float) -> Floats:
    root = process_noise_root(drive, dt)
    return root @ root.mT


@dataclass(frozen=True)
class ConstantVelocity:
    """White acceleration of intensity `q` (m²/s³), about a known acceleration `push`."""

    layout: Layout
    q: float
    push: tuple[float, ...] | None = None
    linear = True

    @property
    def elements(self) -> NDArray[np.intp]:
        return np.arange(2 * self.layout.dims)

    def move(self, x: Floats, dt: float) -> tuple[Floats, Floats]:
        F = _integrator(self.layout, 2, dt)
        moved = x @ F.T
        if self.push:
            moved[..., self.elements] += np.kron((dt**2 / 2, dt), self.push)
        return moved, F

    def drive(self, x: Floats) -> Floats:
        return _chain(self.layout, 2, self.q)

    def acceleration(self, x: Floats) -> Floats:
        return np.zeros_like(x[..., : self.layout.dims]) + (self.push or 0.0)


@dataclass(frozen=True)
class ConstantAcceleration:
    """White jerk of intensity `q` (m²/s⁵)."""

    layout: Layout
    q: float
    linear = True

    @property
    def elements(self) -> NDArray[np.intp]:
        return np.arange(3 * self.layout.dims)

    def move(self, x: Floats, dt: float) -> tuple[Floats, Floats]:
        F = _integrator(self.layout, 3, dt)
        return x @ F.T, F

    def drive(self, x: Floats) -> Floats:
        return _chain(self.layout, 3, self.q)

    def acceleration(self, x: Floats) -> Floats:
        return x[..., self.layout.derivative(2)]


@dataclass(frozen=True)
class CoordinatedTurn:
    """A level turn, left being positive, at the known `rate` or else at the state's last element.

    Yang, Bar-Shalom and Willett expand this to second order, with slips, in their equation 53.
    The form here is exact, also at a rate of zero.
    """

    layout: Layout
    q: float
    q_turn: float = 0.0  # rad²/s³
    rate: float | None = None

    @property
    def linear(self) -> bool:
        return self.rate is not None

    @property
    def elements(self) -> NDArray[np.intp]:
        kinematic = np.arange(2 * self.layout.dims)
        return kinematic if self.linear else np.append(kinematic, self.layout.size - 1)

    def move(self, x: Floats, dt: float) -> tuple[Floats, Floats]:
        d, n = self.layout.dims, self.layout.size
        rate = self._rate(x)
        turn, chord, moment = turn_integrals(rate * dt)
        F = np.broadcast_to(_integrator(self.layout, 2, dt), (*rate.shape, n, n)).copy()
        for row, factor in ((0, dt * chord), (d, turn)):
            F[..., row, d] = F[..., row + 1, d + 1] = factor.real
            F[..., row + 1, d], F[..., row, d + 1] = factor.imag, -factor.imag
        moved = (F @ x[..., None])[..., 0]
        if not self.linear:
            sideways = 1j * (x[..., d] + 1j * x[..., d + 1])
            for row, slope in ((0, sideways * dt**2 * moment), (d, sideways * dt * turn)):
                F[..., row, -1], F[..., row + 1, -1] = slope.real, slope.imag
        return moved, F

    def drive(self, x: Floats) -> Floats:
        straight = _chain(self.layout, 2, self.q)
        if self.linear:
            return straight
        d = self.layout.dims
        G = np.zeros((*x.shape, d + 1, 3))
        G[..., :d, :] = straight
        G[..., -1, d, 0] = np.sqrt(self.q_turn)
        G[..., :d, d, 2] = G[..., d : 2 * d, d, 1] = np.sqrt(self.q_turn) * self._left(x)
        return G

    def acceleration(self, x: Floats) -> Floats:
        return self._rate(x)[..., None] * self._left(x)

    def _rate(self, x: Floats) -> Floats:
        return x[..., -1] if self.rate is None else np.array(self.rate)

    def _left(self, x: Floats) -> Floats:
        """The level velocity, turned a right angle to the left."""
        d = self.layout.dims
        left = np.zeros_like(x[..., :d])
        left[..., 0], left[..., 1] = -x[..., d + 1], x[..., d]
        return left


def turn_integrals(angle: Floats) -> tuple[Any, Any, Any]:
    """exp(i angle), and the integrals of exp(i angle s) and s exp(i angle s) over s in [0, 1]."""
    z = 1j * angle
    turn = np.exp(z)
    chord = np.exp(z / 2) * np.sinc(angle / (2 * np.pi))
    small = np.abs(angle) < 1e-3
    series = 1 / 2 + z * (1 / 3 + z * (1 / 8 + z / 30))
    return turn, chord, np.where(small, series, (turn - chord) / np.where(small, 1, z))


def _integrator(layout: Layout, order: int, dt: float) -> Floats:
    F = np.eye(layout.size)
    for gap, factor in ((1, dt), (2, dt**2 / 2)):
        for low in range(order - gap):
            F[layout.derivative(low), layout.derivative(low + gap)] = factor
    return F


def _chain(layout: Layout, order: int, q: float) -> Floats:
    G = np.zeros((layout.size, layout.dims, 3))
    for level in range(order):
        G[layout.derivative(level), np.arange(layout.dims), order - 1 - level] = np.sqrt(q)
    return G
