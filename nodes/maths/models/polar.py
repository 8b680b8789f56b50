"""Ranges and directions from a sensor, and the list of built-in measurements."""

import copy
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, outer
from .globe import EARTH_RADIUS
from .measurement import Measurement, Position

_NEAREST = 1e-6  # m; directions are taken from here when a state falls on the sensor itself
_STEEPEST = 0.9  # the sine of the highest elevation that is guessed


class Polar(Measurement):
    """Range if it `locates`, azimuth from +x towards +y, elevation in 3-D, and any range rate."""

    doppler = False
    _heights: Sequence[float] = ()
    _curved = False

    def __init__(self, dims: int) -> None:
        super().__init__(dims)
        self._name(("bearing", "elevation")[: dims - 1])

    def _name(self, angles: tuple[str, ...]) -> None:
        self.angles = angles
        self.names = ("range",) * self.locates + angles + ("range_rate",) * self.doppler

    def without_elevation(self, heights: Sequence[float], curved: bool) -> "Polar":
        """As a 2-D radar in a 3-D scene. A target is guessed to be between two `heights` above it.

        If the ground is `curved`, it falls away from the sensor's level with range.
        """
        flat = copy.copy(self)
        flat._name(("bearing",))
        flat._heights, flat._curved, flat.guesses, flat.converts = heights, curved, True, False
        return flat

    def observe(self, x: Floats, origin: Floats) -> Floats:
        p, level, r = self._offset(x, origin)
        parts = [r] if self.locates else []
        parts.append(np.arctan2(p[..., 1], p[..., 0]))
        if len(self.angles) == 2:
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
        if len(self.angles) == 2:
            H[..., azimuth + 1, :2] = -unit[..., :2] * (unit[..., 2] / level)[..., None]
            H[..., azimuth + 1, 2] = level / r**2
        if self.doppler:
            v = x[..., d : 2 * d]
            H[..., -1, :d] = (v - np.vecdot(v, unit)[..., None] * unit) / r[..., None]
            H[..., -1, d : 2 * d] = unit
        return H

    def locate(self, z: Floats, R: Floats, origin: Floats) -> tuple[Floats, Floats]:
        """The unbiased conversion: Yang, Bar-Shalom and Willett, 45-49, corrected, and in 3-D."""
        if self.guesses:
            return self._guess(z, R, origin)
        r = z[:, :1]
        mean, second, unbiased = _circle_moments(z[:, 1], R[..., 1, 1])
        if self.dims == 3:
            mean_el, second_el, unbiased_el = _circle_moments(z[:, 2], R[..., 2, 2])
            cos_cos_sin, level = [0, 0, 1], second
            second = np.ones((len(z), 3, 3))
            second[:, :2, :2], second[:, 2, :2], second[:, :2, 2] = level, mean, mean
            second *= second_el[:, cos_cos_sin][:, :, cos_cos_sin]
            mean = np.hstack([mean * mean_el[:, :1], mean_el[:, 1:]])
            unbiased = np.hstack([unbiased * unbiased_el[:, :1], unbiased_el[:, 1:]])
        point, expected = r * unbiased, r * mean
        spread = (r[:, 0] ** 2 + R[..., 0, 0])[:, None, None] * second
        cov = outer(point, point) - outer(point, expected) - outer(expected, point) + spread
        return origin + point, cov

    def _guess(self, z: Floats, R: Floats, origin: Floats) -> tuple[Floats, Floats]:
        """The moments of a point at an even height among those that its range allows."""
        r = np.maximum(z[:, 0], _NEAREST)
        drop = r**2 / (2 * EARTH_RADIUS) * self._curved
        low, high = (np.clip(h - drop, -_STEEPEST * r, _STEEPEST * r) for h in self._heights)
        up, spread = (low + high) / 2, (high - low) ** 2 / 12 + R[..., 0, 0]
        level = np.sqrt(r**2 - up**2 - (high - low) ** 2 / 12)
        out = np.column_stack([np.cos(z[:, 1]), np.sin(z[:, 1]), np.zeros(len(r))])
        across, zenith = np.cross([0, 0, 1], out), np.array([0, 0, 1.0])
        rising = zenith - (up / level)[:, None] * out
        radial = R[..., 0, 0] * (r / level) ** 2 + (spread / level) ** 2 / 2
        parts = (out, radial), (across, level**2 * R[..., 1, 1]), (rising, spread)
        cov = np.sum([outer(axis, axis) * size[:, None, None] for axis, size in parts], axis=0)
        return origin + level[:, None] * out + up[:, None] * zenith, cov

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


class Bearing(Polar):
    """A passive sensor's direction."""


class RangeBearing(Polar):
    """A radar's or a lidar's point."""

    locates = converts = True


class RangeBearingRate(Polar):
    """A point with its range rate over ground."""

    locates = doppler = True


class Range(Measurement):
    """The distance alone."""

    names = ("range",)

    def observe(self, x: Floats, origin: Floats) -> Floats:
        return np.linalg.norm(x[..., : self.dims] - origin, axis=-1, keepdims=True)

    def jacobian(self, x: Floats, origin: Floats) -> Floats:
        H = np.zeros((*x.shape[:-1], 1, x.shape[-1]))
        distance = np.maximum(self.observe(x, origin), _NEAREST)
        H[..., 0, : self.dims] = (x[..., : self.dims] - origin) / distance
        return H


MEASUREMENTS: dict[str, type[Measurement]] = {
    "position": Position,
    "range-bearing": RangeBearing,
    "range-bearing-rate": RangeBearingRate,
    "bearing": Bearing,
    "range": Range,
}
