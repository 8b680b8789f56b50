"""A Cartesian state as a passive tracker sees it: angles and their rates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, wrap
from .motion import Layout, Motion

_NUDGE = 1e-3  # for central differences, in each element's SI unit


@dataclass(frozen=True, eq=False)
class Sightline:
    """From `origin`, into the angle-space state `layout`."""

    origin: Floats
    layout: Layout

    def image(self, x: Floats, motion: Motion) -> Floats:
        """Yang, Bar-Shalom and Willett, 61-63, with the term that 63 lacks, and in 3-D.

        An angle is the imaginary part of the logarithm of a complex offset, so its rates are those
        of the logarithm.
        """
        d = len(self.origin)
        p, v, a = x[..., :d] - self.origin, x[..., d : 2 * d], motion.acceleration(x)
        level, slope, bend = _log_rates(*(w[..., 0] + 1j * w[..., 1] for w in (p, v, a)))
        angles = [(level.imag, slope.imag, bend.imag)]
        if d == 3:
            ground = np.exp(level.real)
            outward = (ground, ground * slope.real, ground * (bend.real + slope.real**2))
            upright = (g + 1j * w[..., 2] for g, w in zip(outward, (p, v, a), strict=True))
            angles.append(tuple(rate.imag for rate in _log_rates(*upright)))
        orders = range(self.layout.size // self.layout.dims)
        return np.stack([angle[order] for order in orders for angle in angles], axis=-1)

    def linearise(self, x: Floats, motion: Motion) -> tuple[Floats, Floats]:
        """The image of (rows, n) states, and its (rows, k, n) Jacobian."""
        n = x.shape[-1]
        nudges = _NUDGE * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])
        images = self.image(x[:, None] + nudges, motion)
        return images[:, 0], self.difference(images[:, 1 : n + 1], images[:, n + 1 :]).mT / (
            2 * _NUDGE
        )

    def difference(self, a: Floats, b: Floats) -> Floats:
        """a - b, with the azimuth wrapped and never a rate."""
        difference = a - b
        difference[..., 0] = wrap(difference[..., 0])
        return difference


def _log_rates(z: Any, dz: Any, ddz: Any) -> tuple[Any, Any, Any]:
    z = np.where(z == 0, 1e-9, z)
    slope = dz / z
    return np.log(np.abs(z)) + 1j * np.angle(z), slope, ddz / z - slope**2
