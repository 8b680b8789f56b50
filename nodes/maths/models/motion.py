"""Motion in continuous time, exact over any interval.

All modes of a model share one `Layout`. A mode carries the elements that it has no use for along
unchanged. Process noise is white, and reaches the state through one, two or three integrations;
`drive` gives those paths, and both the filters' Q and simulated truth follow from it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, root_of
from ..plugin import Plugin
from .curvature import jacobian_of

_INSTANT = 1e-4  # seconds, over which a velocity's change is its acceleration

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


class Motion(Plugin):
    """How a target moves in one mode. Subclass this and write `move`.

    States are (..., n): positions, velocities, then what `layout` adds. Unless `noise` says
    otherwise, white noise of intensity `q` drives the highest derivative that the motion has.
    """

    linear = False  # its Jacobian and its noise are the same for every state
    accelerates = False  # it estimates accelerations
    turns = False  # it estimates a turn rate
    angular = False  # its positions are a sensor's azimuth and elevation
    q_vertical: float | None = None  # in place of `q` along z; the scenario sets it

    def __init__(self, layout: Layout, q: float) -> None:
        self.layout, self.q = layout, q

    def move(self, x: Floats, dt: float) -> Floats:
        """The states after `dt` seconds without noise, as a new array."""
        raise NotImplementedError(f"{type(self).__name__} must define move(x, dt)")

    def jacobian(self, x: Floats, dt: float) -> Floats:
        """(..., n, n) of `move`, or (n, n) if it is the same for all."""
        return jacobian_of(lambda x: self.move(x, dt), x)

    def noise(self, x: Floats, dt: float) -> Floats:
        """Q over `dt` seconds: (..., n, n), or (n, n) if it is the same for all."""
        root = process_noise_root(self.drive(x), dt)
        return root @ root.mT

    @property
    def has_own_noise(self) -> bool:
        """Whether its noise is known only by Q, and not by `drive`."""
        return self.overrides(Motion, "noise")

    @property
    def elements(self) -> NDArray[np.intp]:
        """The elements of the state that it estimates."""
        own = np.arange((2 + self.accelerates) * self.layout.dims)
        return np.append(own, self.layout.size - 1) if self.turns else own

    def linearise(self, x: Floats, dt: float) -> tuple[Floats, Floats]:
        """`move` and `jacobian` at once."""
        return self.move(x, dt), self.jacobian(x, dt)

    def drive(self, x: Floats) -> Floats:
        """(..., n, channels, 3): the gain from unit white noises, integrated 1, 2 and 3 times."""
        return _chain(self, 2 + self.accelerates)

    def noise_root(self, x: Floats, dt: float) -> Floats:
        """A matrix whose product with its transpose is Q."""
        if self.has_own_noise:
            return root_of(self.noise(x, dt))
        return process_noise_root(self.drive(x), dt)

    def acceleration(self, x: Floats) -> Floats:
        """(..., dims), without noise."""
        return (self.move(x, _INSTANT) - x)[..., self.layout.derivative(1)] / _INSTANT


def process_noise_root(drive: Floats, dt: float) -> Floats:
    """(..., n, 3 channels): a matrix whose product with its transpose is Q."""
    root = dt ** np.array([[0.5], [1.5], [2.5]]) * _UNIT_ROOT
    return (drive @ root).reshape(*drive.shape[:-2], drive.shape[-2] * 3)


class ConstantVelocity(Motion):
    """White acceleration of intensity `q` (m²/s³), about a known `acceleration`."""

    linear = True

    def __init__(
        self, layout: Layout, q: float, acceleration: Sequence[float] | None = None
    ) -> None:
        super().__init__(layout, q)
        self.push = acceleration

    def move(self, x: Floats, dt: float) -> Floats:
        moved = x @ self.jacobian(x, dt).T
        if self.push:
            moved[..., self.elements] += np.kron((dt**2 / 2, dt), self.push)
        return moved

    def jacobian(self, x: Floats, dt: float) -> Floats:
        return _integrator(self.layout, 2, dt)

    def acceleration(self, x: Floats) -> Floats:
        return np.zeros_like(x[..., : self.layout.dims]) + (self.push or 0.0)


class ConstantAcceleration(Motion):
    """White jerk of intensity `q` (m²/s⁵)."""

    linear = accelerates = True

    def move(self, x: Floats, dt: float) -> Floats:
        return x @ self.jacobian(x, dt).T

    def jacobian(self, x: Floats, dt: float) -> Floats:
        return _integrator(self.layout, 3, dt)

    def acceleration(self, x: Floats) -> Floats:
        return x[..., self.layout.derivative(2)]


class AngleVelocity(ConstantVelocity):
    """Constant rates of azimuth and elevation."""

    angular = True

    def __init__(self, layout: Layout, q: float) -> None:
        super().__init__(layout, q)


class AngleAcceleration(ConstantAcceleration):
    """Constant accelerations of azimuth and elevation."""

    angular = True


class CoordinatedTurn(Motion):
    """A level turn, left being positive: at a known `turn_rate`, or else at the state's last
    element, which white noise of intensity `q_turn` (rad²/s³) drives.

    Yang, Bar-Shalom and Willett expand this to second order, with slips, in their equation 53.
    The form here is exact, also at a rate of zero.
    """

    def __init__(
        self, layout: Layout, q: float, q_turn: float | None = None, turn_rate: float | None = None
    ) -> None:
        if (q_turn is None) == (turn_rate is None):
            raise ValueError("a turn needs `q_turn` to estimate its rate, or a known `turn_rate`")
        super().__init__(layout, q)
        self.q_turn, self.rate = q_turn or 0.0, turn_rate
        self.linear, self.turns = turn_rate is not None, turn_rate is None

    def move(self, x: Floats, dt: float) -> Floats:
        return self.linearise(x, dt)[0]

    def jacobian(self, x: Floats, dt: float) -> Floats:
        return self.linearise(x, dt)[1]

    def linearise(self, x: Floats, dt: float) -> tuple[Floats, Floats]:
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
        straight = _chain(self, 2)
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


def _chain(motion: Motion, order: int) -> Floats:
    layout, up = motion.layout, motion.q if motion.q_vertical is None else motion.q_vertical
    q = [motion.q, motion.q, up][: layout.dims]
    G = np.zeros((layout.size, layout.dims, 3))
    for level in range(order):
        G[layout.derivative(level), np.arange(layout.dims), order - 1 - level] = np.sqrt(q)
    return G


MOTIONS: dict[str, type[Motion]] = {
    "cv": ConstantVelocity,
    "ca": ConstantAcceleration,
    "ct": CoordinatedTurn,
    "angle-cv": AngleVelocity,
    "angle-ca": AngleAcceleration,
}
