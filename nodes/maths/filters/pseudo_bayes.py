"""The IMM's relatives in the survey's section IV: they differ in when hypotheses are merged."""

import dataclasses

import numpy as np

from ..arrays import log_of, normalised
from ..models.measurement import Observation
from ..models.model import Model
from ..models.switching import Switching
from . import kalman
from .filter import Filter, Variant
from .mixture import Gaussian, Mixture, alike, combine, merge, mixing_weights


class Static(Filter):
    """Never merged: one mode is true throughout."""

    def __init__(self, model: Model) -> None:
        still = Switching(np.eye(model.modes), model.switching.step)
        super().__init__(dataclasses.replace(model, switching=still))

    def predict(self, state: Mixture, dt: float) -> Mixture:
        return unmixed(self.model, state, dt)

    @property
    def smoothable(self) -> bool:
        return True


def unmixed(model: Model, mixture: Mixture, dt: float) -> Mixture:
    """Each mode predicted by itself."""
    return Mixture(*model.propagate(mixture.mean, mixture.cov, dt), mixture.log_prob)


class GPB1(Filter):
    """Merged into one Gaussian, from which every mode starts."""

    def predict(self, state: Mixture, dt: float) -> Mixture:
        _, log_prob = mixing_weights(state.log_prob, self.model.switching.over(dt))
        return unmixed(self.model, alike(combine(state), log_prob), dt)

    @property
    def smoothable(self) -> bool:
        return True


class GPB2(Variant):
    """Merged after the update. The state has a component for each last mode and present mode."""

    def start(self, first: Gaussian, observation: Observation) -> Mixture:
        prior = self.model.log_prior
        return alike(first, normalised(np.add.outer(prior, prior).ravel()))

    def predict(self, state: Mixture, dt: float) -> Mixture:
        mean, cov, log_prob = self.mixture(state)
        rows, M, n = mean.shape
        each = alike(Gaussian(mean.reshape(rows * M, n), cov.reshape(rows * M, n, n)), np.zeros(M))
        mean, cov = self.model.propagate(each.mean, each.cov, dt)
        log_prob = log_prob[..., None] + log_of(self.model.switching.over(dt))
        return Mixture(
            mean.reshape(rows, M * M, n),
            cov.reshape(rows, M * M, n, n),
            normalised(log_prob.reshape(rows, M * M)),
        )

    def update(self, state: Mixture, observation: Observation) -> Mixture:
        scale = self.model.noise_scale
        return kalman.update(
            state, observation, None if scale is None else np.tile(scale, self.model.modes)
        )

    def mixture(self, state: Mixture) -> Mixture:
        rows, M = len(state.mean), self.model.modes
        joint = state.log_prob.reshape(rows, M, M).mT  # (present, last)
        weights = np.exp(normalised(joint))[..., None] * np.eye(M)[:, None]
        merged = merge(weights.reshape(rows, M, M * M), state.mean, state.cov)
        return Mixture(*merged, normalised(np.logaddexp.reduce(joint, axis=-1)))
