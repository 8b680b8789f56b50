"""The errors that a simulated sensor makes. Trackers know only what `SensorModel` tells them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import RUN_SHIFT, Floats, Ints, locate
from .noise import Noise
from .rotation import rotation
from .sensing import SensorModel
from .world import Truth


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


class Bias:
    """One sensor's bias in each run: constant, drifting and rotational."""

    def __init__(
        self, runs: Ints, constant: Floats, sigma: Floats, drift: GaussMarkov, rotation: Floats
    ) -> None:
        self._runs, self._constant, self._sigma, self._drift = runs, constant, sigma, drift
        self.rotation = rotation  # yaw, pitch and roll, about the common axes
        self._scan, self._unit = -1, np.zeros((len(runs), len(constant)))

    def at(self, scan: int) -> Floats:
        """(runs, m). The drift takes every scan, so it is the same whichever are asked for."""
        while self._sigma.any() and self._scan < scan:
            self._scan += 1
            self._unit = self._drift.at(self._runs, self._scan)
        return self._constant + self._sigma * self._unit

    def of(self, ids: Ints, scan: int) -> Floats:
        return self.at(scan)[(ids - self._runs[0]) >> RUN_SHIFT]

    def misaligned(self, state: Floats, origin: Floats) -> Floats:
        """Where the targets would have to be for a sensor that is true to see them so."""
        d = len(origin)
        turn = np.kron(np.eye(2), rotation(self.rotation)[:d, :d])
        shift = np.pad(origin, (0, d))
        return (state - shift) @ turn.T + shift


class Glint(NamedTuple):
    """With this probability, a measurement's error is Laplacian and `scale` times as large."""

    probability: float
    scale: float


class MeasurementErrors:
    """Draws a simulated sensor's noise, glint and bias."""

    def __init__(
        self,
        sensor: SensorModel,
        bias: Bias | None,
        seed: int,
        glint: Glint | None = None,
        steps: Sequence[tuple[int, float]] = (),
        windows: Sequence[tuple[int, int]] | None = None,
    ) -> None:
        """From each time in the sorted `steps`, the noise is scaled by its factor.

        With `windows`, the bias acts only from the start of each up to its end.
        """
        self._windows = windows
        self._sigma, self._glint, self._steps = np.sqrt(np.diag(sensor.noise)), glint, steps
        self._measure, self._bias = sensor.measure, bias
        kept = np.full(len(self._sigma), sensor.correlation)
        self._plain = GaussMarkov(Noise(seed, "noise", sensor.name), kept)
        self._spikes = Noise(seed, "glint", sensor.name)

    def measure(self, truth: Truth, origin: Floats, time: int, scan: int) -> Floats:
        state, error = truth.state, self._noise(truth.ids, time, scan)
        acts = self._windows is None or any(start <= time < end for start, end in self._windows)
        if self._bias and acts:
            state, error = (
                self._bias.misaligned(state, origin),
                error + self._bias.of(truth.ids, scan),
            )
        return self._measure.difference(self._measure.observe(state, origin), -error)

    def _noise(self, ids: Ints, time: int, scan: int) -> Floats:
        unit = self._plain.at(ids, scan)
        if self._glint:
            chance, u = np.hsplit(self._spikes.uniform(ids, scan, 1 + len(self._sigma)), [1])
            laplace = -np.sign(u - 0.5) * np.log1p(-2 * np.abs(u - 0.5)) / np.sqrt(2)
            unit = np.where(chance < self._glint.probability, self._glint.scale * laplace, unit)
        factor = next((factor for start, factor in reversed(self._steps) if start <= time), 1.0)
        return factor * self._sigma * unit
