"""The IMM on square roots of covariances (survey, section III-G).

Each step stacks the roots of the terms that the plain form would add, and triangularises the stack.
Nothing is subtracted, so the covariance stays positive where rounding would turn the plain one.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, matvec, normalised
from ..models.measurement import Observation
from . import kalman
from .filter import Variant
from .mixture import Gaussian, Mixture, alike, filled_means, mixing_weights


class Rooted(NamedTuple):
    """A mixture whose covariances are kept as Cholesky factors."""

    mean: Floats
    root: Floats  # (rows, modes, n, n), lower triangular
    log_prob: Floats


class SquareRoot(Variant):
    """The plain IMM's estimates, from triangular roots."""

    standard = True

    def start(self, first: Gaussian, observation: Observation) -> Rooted:
        return Rooted(
            *alike(Gaussian(first.mean, np.linalg.cholesky(first.cov)), self.model.log_prior)
        )

    def predict(self, state: Rooted, dt: float) -> Rooted:
        model, (rows, M, n) = self.model, state.mean.shape
        weights, log_prob = mixing_weights(state.log_prob, model.switching.over(dt))
        filled, lacks = filled_means(
            state.mean, np.ones((M, n), bool) if model.owns is None else model.owns
        )
        mean = (weights[:, :, None] @ filled)[:, :, 0]
        terms = (
            state.root[:, None] * ~lacks[..., None],
            state.root[:, :, None] * lacks[..., None],
            (filled - mean[:, :, None])[..., None],
        )
        mixed = np.sqrt(weights)[..., None, None] * np.concatenate(terms, axis=-1)
        moved, F, _ = model.linearise(mean, dt)
        noise = np.zeros((rows, M, n, 3 * (model.layout.dims + 1)))
        for m, motion in enumerate(model.motions):
            own = motion.noise_root(mean[:, m], dt)
            noise[:, m, :, : own.shape[-1]] = own
        mixed = mixed.swapaxes(2, 3).reshape(rows, M, n, M * (2 * n + 1))
        if not model.linear:
            shift, bend = model.curvature(mean, mixed @ mixed.mT, dt)
            moved, noise = moved + shift, np.concatenate([noise, bend], axis=-1)
        return Rooted(moved, _triangular(np.concatenate([F @ mixed, noise], axis=-1)), log_prob)

    def update(self, state: Rooted, observation: Observation) -> Rooted:
        measure, (rows, M, n), m = observation.measure, state.mean.shape, observation.measure.size
        before = np.zeros((rows, M, m + n, m + n))
        before[..., :m, :m] = np.linalg.cholesky(
            kalman.noise_per_mode(observation, self.model.noise_scale)
        )
        before[..., :m, m:] = measure.jacobian(state.mean, observation.origin) @ state.root
        before[..., m:, m:] = state.root
        after = _triangular(before)
        innovation = measure.difference(
            observation.z[:, None], measure.observe(state.mean, observation.origin)
        )
        white = np.linalg.solve(after[..., :m, :m], innovation[..., None])[..., 0]
        log_det = np.log(np.abs(np.einsum("...ii->...i", after[..., :m, :m]))).sum(axis=-1)
        log_prob = normalised(state.log_prob - np.vecdot(white, white) / 2 - log_det)
        return Rooted(state.mean + matvec(after[..., m:, :m], white), after[..., m:, m:], log_prob)

    def mixture(self, state: Rooted) -> Mixture:
        return Mixture(state.mean, state.root @ state.root.mT, state.log_prob)


def _triangular(wide: Floats) -> Floats:
    """The square lower-triangular L with L L' = wide wide'."""
    return np.asarray(np.linalg.qr(wide.mT, mode="r")).mT
