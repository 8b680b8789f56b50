"""The interacting multiple model estimator.

Mazor, Averbuch, Bar-Shalom and Dayan, "Interacting Multiple Model Methods in Target Tracking: A
Survey", section III-A. Mode probabilities are kept in logs, so an outlier cannot zero them all.
"""

import math
from dataclasses import dataclass
from typing import Any, Protocol

from ..models.measurement import Observation
from ..models.model import Model
from . import kalman
from .mixture import Gaussian, Mixture, alike, merge, merge_unbiased, mixing_weights

_MOST_COASTING_STEPS = 32


class Filter(Protocol):
    """An estimator as pure functions on its own state: a named tuple of arrays with a row axis."""

    @property
    def model(self) -> Model: ...

    def start(self, first: Gaussian, observation: Observation) -> Any: ...

    def predict(self, state: Any, dt: float) -> Any: ...

    def update(self, state: Any, observation: Observation) -> Any: ...

    def mixture(self, state: Any) -> Mixture:
        """The estimate, with one component for each mode of `model`."""
        ...


def mix(model: Model, mixture: Mixture, transition: Any) -> Mixture:
    """Each mode's starting point for an interval with this transition matrix."""
    if model.modes == 1:
        return mixture
    weights, log_prob = mixing_weights(mixture.log_prob, transition)
    if model.owns is None:
        return Mixture(*merge(weights, mixture.mean, mixture.cov), log_prob)
    return Mixture(*merge_unbiased(weights, mixture.mean, mixture.cov, model.owns), log_prob)


def predict(model: Model, mixture: Mixture, dt: float) -> Mixture:
    if dt == 0:
        return mixture
    mean, cov, log_prob = mix(model, mixture, model.switching.over(max(dt, 0.0)))
    return Mixture(*model.propagate(mean, cov, dt), log_prob)


def update(model: Model, mixture: Mixture, observation: Observation) -> Mixture:
    return kalman.update(mixture, observation, model.noise_scale)


def coast(model: Model, mixture: Mixture, dt: float) -> Mixture:
    """Predict across a silence, in pieces so that the mode may switch more than once in it."""
    pieces = 1
    if model.modes > 1 and dt > model.switching.step:
        pieces = min(math.ceil(dt / model.switching.step - 1e-9), _MOST_COASTING_STEPS)
    for _ in range(pieces):
        mixture = predict(model, mixture, dt / pieces)
    return mixture


@dataclass(frozen=True)
class IMM:
    model: Model

    def start(self, first: Gaussian, observation: Observation) -> Mixture:
        return alike(first, self.model.log_prior)

    def predict(self, state: Mixture, dt: float) -> Mixture:
        return predict(self.model, state, dt)

    def update(self, state: Mixture, observation: Observation) -> Mixture:
        return update(self.model, state, observation)

    def mixture(self, state: Mixture) -> Mixture:
        return state
