"""What a sensor measures, as a function of the state."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Floats, outer, wrap

_NEAREST = 1e-6  # m; directions are taken from here when a state falls on the sensor itself


class Measure(Protocol):
    """States are (..., n), and `origin` is where the sensor stands."""

    @property
    def size(self) -> int: ...

    @property
    def locates(self) -> bool:
        """Whether one measurement fixes a position."""
        ...

    def observe(self, x: Floats, origin: Floats) -> Floats: ...

    def jacobian(self, x: Floats, origin: Floats) -> Floats: ...

    def difference(self, a: Floats, b: Floats | float) -> Floats:
        """a - b, with angles wrapped."""
        ...

    def locate(self, z: Floats, R: Floats, origin: Floats) -> tuple[Floats, Floats]:
        """The position that `z` fixes, and its covariance."""
        ...


class Observation(NamedTuple):
    """Measurements ready for a filter: z is (rows, m), and R is (m, m) or (rows, m, m)."""

    z: Floats
    R: Floats
    measure: Measure
    origin: Floats
    sensor: str = ""

    def rows(self, index: object) -> "Observation":
        R = self.R[index] if self.R.ndim == 3 else self.R  # pyright: ignore
        return self._replace(z=self.z[index], R=R)  # pyright: ignore

    def position(self) -> tuple[Floats, Floats]:
        return self.measure.locate(self.z, self.R, self.origin)


@dataclass(frozen=True)
class Position:
    """The first `size` elements of the state. In angle space, the first of them wraps."""

    size: int
    angular: bool = False
    locates = True

    def observe(self, x: Floats, origin: Floats) -> Floats:
        return x[..., : self.size]

    def jacobian(self, x: Floats, origin: Floats) -> Floats:
        return np.eye(self.size, x.shape[-1])

    def difference(self, a: Floats, b: Floats | float) -> Floats:
        return wrap(a - b) if self.angular else a - b

    def locate(self, z: Floats, R: Floats, origin: Floats) -> tuple[Floats, Floats]:
        return z, R


@dataclass(frozen=True)
class Polar:
    """Range if `locates`, azimuth from +x towards +y, elevation in 3-D, range rate if `doppler`."""

    dims: int
    locates: bool = True
    doppler: bool = False

    @property
    def size(self) -> int:
        return self.locates + self.dims - 1 + self.doppler

    @property
    def angles(self) -> slice:
        return slice(self.locates, self.locates + self.dims - 1)

    def observe(self, x: Floats, origin: Floats) -> Floats:
        p, level, r = self._offset(x, origin)
        parts = [r] if self.locates else []
        parts.append(np.arctan2(p[..., 1], p[..., 0]))
        if self.dims == 3:
            parts.append(np.arctan2(p[..., 2], level))
        if self.doppler:
            parts.append(np.vecdot(p, x[..., self.dims : 2 * self.dims]) / r)
        return np.stack(parts, axis=-1)

    def jacobian(self, x: Floats, origin: Floats) -> Floats:
        d, azimuth = self.dims, int(self.locates)
        p, level, r = self._offset(x, origin)
        unit = p / r[..., None]
        H = np.zeros((*r.shape, self.size, x.shape[-1]))
        if self.locates:
            H[..., 0, :d] = unit
        H[..., azimuth, 0], H[..., azimuth, 1] = -p[..., 1] / level**2, p[..., 0] / level**2
        if d == 3:
            H[..., azimuth + 1, :2] = -unit[..., :2] * (unit[..., 2] / level)[..., None]
            H[..., azimuth + 1, 2] = level / r**2
        if self.doppler:
            v = x[..., d : 2 * d]
            H[..., -1, :d] = (v - np.vecdot(v, unit)[..., None] * unit) / r[..., None]
            H[..., -1, d : 2 * d] = unit
        return H

    def difference(self, a: Floats, b: Floats | float) -> Floats:
        difference = a - b
        difference[..., self.angles] = wrap(difference[..., self.angles])
        return difference

    def locate(self, z: Floats, R: Floats, origin: Floats) -> tuple[Floats, Floats]:
        """The unbiased conversion: Yang, Bar-Shalom and Willett, 45-49, corrected, and in 3-D."""
        r = z[:, :1]
        mean, second, unbiased = _circle_moments(z[:, 1], R[..., 1, 1])
        if self.dims == 3:
            mean_el, second_el, unbiased_el = _circle_moments(z[:, 2], R[..., 2, 2])
            cos_cos_sin = [0, 0, 1]
            lift = ((0, 0), (0, 1))
            second = np.pad(second, (*lift, (0, 1)), constant_values=1)
            second[:, 2, :2] = second[:, :2, 2] = mean
            second *= second_el[:, cos_cos_sin][:, :, cos_cos_sin]
            mean = np.pad(mean, lift, constant_values=1) * mean_el[:, cos_cos_sin]
            unbiased = np.pad(unbiased, lift, constant_values=1) * unbiased_el[:, cos_cos_sin]
        point, expected = r * unbiased, r * mean
        spread = (r[:, 0] ** 2 + R[..., 0, 0])[:, None, None] * second
        cov = outer(point, point) - outer(point, expected) - outer(expected, point) + spread
        return origin + point, cov

    def _offset(self, x: Floats, origin: Floats) -> tuple[Floats, Floats, Floats]:
        p = x[..., : self.dims] - origin
        level = np.maximum(np.hypot(p[..., 0], p[..., 1]), _NEAREST)
        return p, level, level if self.dims == 2 else np.hypot(level, p[..., 2])


def _circle_moments(angle: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
    """For u = (cos, sin) of a noisy angle: E[u], E[u u'], and the unbiased estimate of u."""
    b = np.exp(-variance / 2)[..., None]
    u = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    b4 = b[..., None] ** 4
    return b * u, b4 * outer(u, u) + (1 - b4) / 2 * np.eye(2), u / b


@dataclass(frozen=True, eq=False)
class Turned:
    """`inner`, taken in a sensor's own axes. `frame` turns an offset into them."""

    inner: Measure
    frame: Floats

    @property
    def size(self) -> int:
        return self.inner.size

    @property
    def locates(self) -> bool:
        return self.inner.locates

    def observe(self, x: Floats, origin: Floats) -> Floats:
        return self.inner.observe(x @ self._turn(x).T, self.frame @ origin)

    def jacobian(self, x: Floats, origin: Floats) -> Floats:
        return self.inner.jacobian(x @ self._turn(x).T, self.frame @ origin) @ self._turn(x)

    def difference(self, a: Floats, b: Floats | float) -> Floats:
        return self.inner.difference(a, b)

    def locate(self, z: Floats, R: Floats, origin: Floats) -> tuple[Floats, Floats]:
        point, cov = self.inner.locate(z, R, self.frame @ origin)
        return point @ self.frame, self.frame.T @ cov @ self.frame

    def _turn(self, x: Floats) -> Floats:
        """Of the position and the velocity."""
        turn, k = np.eye(x.shape[-1]), 2 * len(self.frame)
        turn[:k, :k] = np.kron(np.eye(2), self.frame)
        return turn
