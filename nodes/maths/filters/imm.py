"""The interacting multiple model estimator.

Mazor, Averbuch, Bar-Shalom and Dayan, "Interacting Multiple Model Methods in Target Tracking: A
Survey", section III-A. Mode probabilities are kept in logs, so an outlier cannot zero them all.
"""

from typing import Any

from ....kernels import compiled
from ..arrays import Floats, matvec, symmetric
from ..models.measurement import Observation
from ..models.model import Linear, Model
from . import kalman
from .mixture import Mixture, merge, merge_unbiased, mixing_weights


def mix(model: Model, mixture: Mixture, transition: Any) -> Mixture:
    """Each mode's starting point for an interval with this transition matrix."""
    if model.modes == 1:
        return mixture
    weights, log_prob = mixing_weights(mixture.log_prob, transition)
    if model.owns is None:
        return Mixture(*merge(weights, mixture.mean, mixture.cov), log_prob)
    return Mixture(*merge_unbiased(weights, mixture.mean, mixture.cov, model.owns), log_prob)


def predict(model: Model, mixture: Mixture, dt: float) -> Mixture:
    """Mix the modes, then move each by its own motion over `dt` seconds."""
    if dt == 0:
        return mixture
    transition = model.switching.over(dt if dt > 0 else 0.0)
    if model.linear and model.owns is None:
        return mix_and_move(mixture, transition, model.matrices(dt))
    mean, cov, log_prob = mix(model, mixture, transition)
    return Mixture(*model.propagate(mean, cov, dt), log_prob)


@compiled
def mix_and_move(mixture: Mixture, transition: Floats, motion: Linear) -> Mixture:
    """`predict` for linear modes that have one state."""
    (mean, cov, log_prob), (F, u, Q) = mixture, motion
    if len(transition) > 1:
        weights, log_prob = mixing_weights(log_prob, transition)
        mean, cov = merge(weights, mean, cov)
    return Mixture(matvec(F, mean) + u, symmetric(F @ cov @ F.mT) + Q, log_prob)


def update(model: Model, mixture: Mixture, observation: Observation) -> Mixture:
    """A Kalman update of each mode, and Bayes' rule on the modes' probabilities."""
    return kalman.update(mixture, observation, model.noise_scale)
