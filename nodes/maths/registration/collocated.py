"""Slowly varying biases of two sensors in one place, from the difference of their measurements.

Yang, Bar-Shalom, Willett and Inou, "Bias Estimation for Collocated Sensors: Model Identification
and Measurement Fusion". Each element of the measurement has its own two-state filter. Equation 50
forgets that the updated biases hold the present noise; the weights here allow for it.
"""

import numpy as np

from ..arrays import SECOND, Floats, outer
from ..filters.mixture import Gaussian
from ..models.measurement import Measurement
from .method import Sightings, by_run

_DIFFERENCE = np.array([1.0, -1.0])


class Collocated:
    """Estimates the drifting biases of two sensors at one site from their differences."""

    quorum = 1

    def __init__(
        self, measure: Measurement, noise: Floats, bias: Floats, seconds: Floats, runs: int
    ) -> None:
        """`noise` and `bias` are (m, 2) variances, and `seconds` the two time constants."""
        self._measure, self._noise, self._bias, self._seconds = measure, noise, bias, seconds
        self.mean = np.zeros((runs, *noise.shape))
        self.cov = np.tile(bias[..., None] * np.eye(2), (runs, 1, 1, 1))
        self._time: int | None = None

    def learn(self, time: int, sightings: Sightings) -> None:
        if self._time is not None:
            kept = np.exp((self._time - time) / SECOND / self._seconds)
            self.mean = self.mean * kept
            self.cov = self.cov * outer(kept, kept) + (self._bias * (1 - kept**2))[
                ..., None
            ] * np.eye(2)
        self._time = time
        both = sightings.detected.all(axis=1)
        run, values = sightings.run[both], sightings.values[both]
        count = np.bincount(run, minlength=len(self.mean))[:, None]
        total = by_run(run, self._measure.difference(values[:, 0], values[:, 1]), len(self.mean))
        cross = self.cov[..., 0] - self.cov[..., 1]
        gain = cross / (count * (cross @ _DIFFERENCE) + self._noise.sum(axis=1))[..., None]
        self.mean = self.mean + gain * (total - count * (self.mean @ _DIFFERENCE))[..., None]
        self.cov = self.cov - count[..., None, None] * outer(gain, cross)

    def measure(self, sightings: Sightings) -> Gaussian:
        """Weighted by the white noise alone, whose mean is then independent of the difference."""
        run, values, detected = sightings
        precision = detected[:, None] / self._noise
        weights = precision / precision.sum(axis=-1, keepdims=True)
        first, second = (values[:, i] - self.mean[run, :, i] for i in (0, 1))
        difference = self._measure.difference
        fused = difference(first, weights[..., 1] * difference(first, second))
        variance = 1 / precision.sum(axis=-1) + (outer(weights, weights) * self.cov[run]).sum(
            axis=(-1, -2)
        )
        return Gaussian(fused, variance[..., None] * np.eye(len(self._noise)))

    def biases(self) -> tuple[Gaussian, None]:
        runs, m = len(self.mean), len(self._noise)
        cov = np.einsum("rmab,mn->rambn", self.cov, np.eye(m)).reshape(runs, 2 * m, 2 * m)
        return Gaussian(self.mean.mT.reshape(runs, 2 * m), cov), None
