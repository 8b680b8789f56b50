"""The errors that a simulated sensor makes. Trackers know only what `SensorModel` tells them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, locate
from .noise import Noise
from .sensing import SensorModel


class GaussMarkov:
    """Unit-variance processes, one per row and element, that keep `kept` of themselves per scan."""

    def __init__(self, noise: Noise, kept: Floats) -> None:
        self._noise, self._kept = noise, kept
        self._last: tuple[int, Ints, Floats] | None = None

    def at(self, ids: Ints, scan: int) -> Floats:
        """Scans must be asked for in order."""
        values = self._noise.normal(ids, scan, len(self._kept))
        if not self._kept.any():
            return values
        if self._last is not None and len(self._last[1]):
            then, known, before = self._last
            rows, old = locate(ids, known)
            kept = self._kept ** (scan - then) * old[:, None]
            values = kept * before[rows] + np.sqrt(1 - kept**2) * values
        self._last = scan, ids, values
        return values


class Glint(NamedTuple):
    """With this probability, a measurement's error is Laplacian and `scale` times as large."""

    probability: float
    scale: float


class MeasurementErrors:
    def __init__(
        self,
        sensor: SensorModel,
        seed: int,
        glint: Glint | None = None,
        steps: Sequence[tuple[int, float]] = (),
    ) -> None:
        """From each time in the sorted `steps`, the noise is scaled by its factor."""
        self._sigma, self._glint, self._steps = np.sqrt(np.diag(sensor.noise)), glint, steps
        kept = np.full(len(self._sigma), sensor.correlation)
        self._plain = GaussMarkov(Noise(seed, "noise", sensor.name), kept)
        self._spikes = Noise(seed, "glint", sensor.name)

    def draw(self, ids: Ints, time: int, scan: int) -> Floats:
        unit = self._plain.at(ids, scan)
        if self._glint:
            chance, u = np.hsplit(self._spikes.uniform(ids, scan, 1 + len(self._sigma)), [1])
            laplace = -np.sign(u - 0.5) * np.log1p(-2 * np.abs(u - 0.5)) / np.sqrt(2)
            unit = np.where(chance < self._glint.probability, self._glint.scale * laplace, unit)
        factor = next((factor for start, factor in reversed(self._steps) if start <= time), 1.0)
        return factor * self._sigma * unit
