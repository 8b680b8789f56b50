"""IMAM and IAC (survey, section III-C): one constant-velocity filter, and an IMM on acceleration.

The survey gives only the outline. Here position and velocity, given the acceleration b, are one
Gaussian for all modes: mean `base + V b`. The first mode has b = 0. The others have a random walk
that is constant over each interval. The update is Friedland's. In the prediction, the old b is
regressed on the new over the whole mixture, which keeps the first two moments exact, and is how
a manoeuvre that ends hands its effect over to the constant-velocity filter.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, matvec, normalised, outer, symmetric
from ..models.measurement import Observation
from ..models.model import Model
from ..models.motion import ConstantAcceleration, ConstantVelocity
from ..plugin import Assumption
from . import kalman
from .filter import Variant
from .mixture import Gaussian, Mixture, alike, combine, merge, mixing_weights


class Staged(NamedTuple):
    """The filter without acceleration, each mode's acceleration, and their coupling `V`."""

    base: Gaussian  # (rows, 2 d)
    V: Floats  # (rows, 2 d, d)
    push: Mixture  # (rows, modes, d)


def _staged(model: Model) -> bool:
    first, *others = model.motions
    steady = isinstance(first, ConstantVelocity) and not first.push and model.noise_scale is None
    return steady and bool(others) and all(isinstance(m, ConstantAcceleration) for m in others)


class TwoStage(Variant):
    """IMAM: the interacting multiple acceleration model."""

    assumes = (
        Assumption(
            "the model has a plain cv mode first, then only ca modes, and no noise_scale",
            lambda tracker: _staged(tracker.model),
        ),
    )

    @property
    def _accelerates(self) -> Floats:
        return np.minimum(np.arange(self.model.modes), 1.0)

    def start(self, first: Gaussian, observation: Observation) -> Staged:
        k = 2 * self.model.layout.dims
        mean, cov, log_prob = alike(
            Gaussian(first.mean[:, k:], first.cov[:, k:, k:]), self.model.log_prior
        )
        push = Mixture(mean, cov * self._accelerates[:, None, None], log_prob)
        return Staged(
            Gaussian(first.mean[:, :k], first.cov[:, :k, :k]),
            np.zeros_like(first.cov[:, :k, k:]),
            push,
        )

    def predict(self, state: Staged, dt: float) -> Staged:
        (x, P), V, push = state
        k, on = x.shape[1], self._accelerates
        F, _, Q = self.model.matrices(dt)
        transition = self.model.switching.over(dt)
        weights, log_prob = mixing_weights(push.log_prob, transition)
        mean, cov = merge(weights, push.mean, push.cov)
        after = Mixture(mean * on[:, None], cov * on[:, None, None] + Q[:, k:, k:], log_prob)

        old, new = combine(push), combine(after)
        lasting = np.exp(push.log_prob) * (transition @ on)
        cross = np.einsum("rm,rmij->rij", lasting, push.cov + outer(push.mean, push.mean))
        cross -= outer(old.mean, new.mean)
        C = np.linalg.solve(new.cov + 1e-12 * np.eye(k // 2), cross.mT).mT
        x = (x + matvec(V, old.mean - matvec(C, new.mean))) @ F[0, :k, :k].T
        P = F[0, :k, :k] @ (P + V @ (old.cov - C @ cross.mT) @ V.mT) @ F[0, :k, :k].T
        return Staged(
            Gaussian(x, symmetric(P) + Q[0, :k, :k]), F[0, :k, :k] @ V @ C + F[1, :k, k:], after
        )

    def update(self, state: Staged, observation: Observation) -> Staged:
        (x, P), V, push = state
        shift = matvec(V, (np.exp(push.log_prob)[:, None] @ push.mean)[:, 0])
        H = observation.measure.jacobian(x + shift, observation.origin)
        residual = observation.measure.difference(
            observation.z, observation.measure.observe(x + shift, observation.origin)
        ) + matvec(H, shift)
        S, HV = H @ P @ H.mT + observation.R, H @ V
        K = np.linalg.solve(S, H @ P).mT
        cross = push.cov @ HV.mT[:, None]
        innovation = residual[:, None] - push.mean @ HV.mT
        mean, cov, fit = kalman.correct(
            push.mean, push.cov, innovation, cross, HV[:, None] @ cross + S[:, None]
        )
        base = Gaussian(x + matvec(K, residual), P - K @ H @ P)
        return Staged(base, V - K @ HV, Mixture(mean, cov, normalised(push.log_prob + fit)))

    def mixture(self, state: Staged) -> Mixture:
        (x, P), V, push = state
        rows, k, d = V.shape
        lift = np.concatenate([V, np.broadcast_to(np.eye(d), (rows, d, d))], axis=1)[:, None]
        mean, cov = matvec(lift, push.mean), lift @ push.cov @ lift.mT
        mean[..., :k] += x[:, None]
        cov[..., :k, :k] += P[:, None]
        cov[:, 0, k:, k:] = np.diag(self.model.spread**2)  # which the first mode does not estimate
        return Mixture(mean, cov, push.log_prob)


class AccelerationCompensation(TwoStage):
    """IAC: the same with one accelerating mode."""

    assumes = (
        Assumption(
            "the model has a plain cv mode, then one ca mode, and no noise_scale",
            lambda tracker: _staged(tracker.model) and tracker.model.modes == 2,
        ),
    )
