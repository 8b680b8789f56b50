"""Measurement noise that is correlated from scan to scan (survey, section III-E).

The survey differences successive measurements, and drops a term. Here each sensor's noise joins
the state instead, which is exact, and holds for several sensors, lost scans and any interval.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ..arrays import SECOND, symmetric
from ..models.measurement import Observation
from ..models.model import Model
from ..models.sensing import SensorModel
from ..plugin import Assumption
from . import kalman
from .filter import Variant
from .mixture import Gaussian, Mixture, alike, merge, merge_unbiased, mixing_weights

_WHITE_SHARE = 1e-9  # of the noise, kept white so that the update stays regular
_VAGUE = 1e6  # times the first point's covariance, so that the first update decides the position


class Correlated(Variant):
    """The IMM on a state that holds each sensor's present noise."""

    knows_colour = True
    assumes = (
        Assumption(
            "the sensors are neither converted nor registered, and the model has no noise_scale",
            lambda t: (
                t.model.noise_scale is None and not any(s.convert or s.inputs for s in t.sensors)
            ),
        ),
        Assumption(
            "one of the sensors fixes a position",
            lambda tracker: any(sensor.measure.locates for sensor in tracker.sensors),
        ),
    )

    def __init__(self, model: Model, sensors: Sequence[SensorModel]) -> None:
        self.model, n = model, model.layout.size
        edges = list(itertools.accumulate((s.measure.size for s in sensors), initial=n))
        self._blocks = {
            s.name: slice(*e) for s, e in zip(sensors, itertools.pairwise(edges), strict=True)
        }
        self._variance = np.concatenate([np.diag(s.noise) for s in sensors])
        self._correlation, self._period = (
            np.repeat(values, np.diff(edges))
            for values in zip(*((s.correlation, s.period / SECOND) for s in sensors), strict=True)
        )
        self._padding = (0, edges[-1] - n)

    def start(self, first: Gaussian, observation: Observation) -> Mixture:
        """The first point's error is the first noise; an update from a vague position says so."""
        n, d = self.model.layout.size, self.model.layout.dims
        cov = np.pad(first.cov, ((0, 0), self._padding, self._padding))
        cov[:, :d, :d] *= _VAGUE
        cov[:, n:, n:] = np.diag(self._variance)
        vague = Gaussian(np.pad(first.mean, ((0, 0), self._padding)), cov)
        return self.update(alike(vague, self.model.log_prior), observation)

    def predict(self, state: Mixture, dt: float) -> Mixture:
        n, owns = self.model.layout.size, self.model.owns
        weights, log_prob = mixing_weights(state.log_prob, self.model.switching.over(dt))
        if owns is None:
            mean, cov = merge(weights, state.mean, state.cov)
        else:
            owns = np.pad(owns, ((0, 0), self._padding), constant_values=True)
            mean, cov = merge_unbiased(weights, state.mean, state.cov, owns)
        F, Q = np.zeros_like(cov), np.zeros_like(cov)
        mean[..., :n], F[..., :n, :n], Q[..., :n, :n] = self.model.linearise(
            mean[..., :n], dt, cov[..., :n, :n]
        )
        kept = self._correlation ** (dt / self._period)
        mean[..., n:] *= kept
        F[..., n:, n:], Q[..., n:, n:] = np.diag(kept), np.diag(self._variance * (1 - kept**2))
        return Mixture(mean, symmetric(F @ cov @ F.mT) + Q, log_prob)

    def update(self, state: Mixture, observation: Observation) -> Mixture:
        block, measure = self._blocks[observation.sensor], observation.measure
        H = np.broadcast_to(
            measure.jacobian(state.mean, observation.origin),
            (*state.mean.shape[:2], measure.size, state.mean.shape[2]),
        ).copy()
        H[..., block] = np.eye(measure.size)
        expected = measure.observe(state.mean, observation.origin) + state.mean[..., block]
        innovation = measure.difference(observation.z[:, None], expected)
        return kalman.update_with(
            state, innovation, H, _WHITE_SHARE * kalman.noise_per_mode(observation)
        )

    def mixture(self, state: Mixture) -> Mixture:
        n = self.model.layout.size
        return Mixture(state.mean[..., :n], state.cov[..., :n, :n], state.log_prob)
