"""Gaussians and mixtures of them, one per row, and the steps that merge components."""

from typing import NamedTuple

import numpy as np

from ....kernels import compiled
from ..arrays import Bools, Floats, fold, log_of, normalised, outer


class Gaussian(NamedTuple):
    """`mean` is (rows, n) and `cov` is (rows, n, n)."""

    mean: Floats
    cov: Floats


class Mixture(NamedTuple):
    """`mean` is (rows, modes, n), `cov` (rows, modes, n, n) and `log_prob` (rows, modes)."""

    mean: Floats
    cov: Floats
    log_prob: Floats


@compiled
def merge(weights: Floats, mean: Floats, cov: Floats) -> tuple[Floats, Floats]:
    """The moments of several mixtures of the same components. `weights` is (rows, to, from)."""
    rows, count, n = mean.shape
    centre = weights @ mean
    apart = mean[:, None] - centre[:, :, None]
    spread = (apart * weights[..., None]).mT @ apart
    spread += (weights @ cov.reshape(rows, count, n * n)).reshape(spread.shape)
    return centre, spread


def merge_unbiased(
    weights: Floats, mean: Floats, cov: Floats, owns: Bools
) -> tuple[Floats, Floats]:
    """`merge` for modes with different states, where `owns` is (modes, n).

    What a mode lacks is filled in from the mode that it is mixed into, not with zeros, which would
    drag accelerations and turn rates towards nothing.
    """
    return merge_pairs(weights, *paired(mean, cov, owns)[:2])


def paired(mean: Floats, cov: Floats, owns: Bools) -> tuple[Floats, Floats, Bools]:
    """Each mode's estimate as each other takes it, (rows, to, from, ...), and what it lacks."""
    filled, lacks = filled_means(mean, owns)
    filled_cov = cov[:, None] * outer(~lacks, ~lacks) + cov[:, :, None] * outer(lacks, lacks)  # pyright: ignore
    return filled, filled_cov, lacks


def merge_pairs(weights: Floats, mean: Floats, cov: Floats) -> tuple[Floats, Floats]:
    """`merge`, where each mixture has components of its own: (rows, to, from, ...)."""
    centre = (weights[:, :, None] @ mean)[:, :, 0]
    apart = mean - centre[:, :, None]
    return centre, np.einsum("rtf,rtfij->rtij", weights, cov + outer(apart, apart))


def filled_means(mean: Floats, owns: Bools) -> tuple[Floats, Bools]:
    """(rows, to, from, n) means, and (to, from, n): what `to` needs and `from` lacks."""
    lacks = owns[:, None] & ~owns[None]
    return np.where(lacks, mean[:, :, None], mean[:, None]), lacks


@compiled
def mixing_weights(log_prob: Floats, transition: Floats) -> tuple[Floats, Floats]:
    """P(was in `from` | is in `to`) as (..., to, from), and the predicted log probabilities."""
    if np.count_nonzero(transition) == transition.size:  # then no mode's chance can underflow
        joint = np.exp(log_prob)[..., None, :] * transition.mT
        predicted = fold(np.add, joint)
        return joint / predicted, np.log(predicted[..., 0])
    joint = log_prob[..., None, :] + log_of(transition).mT
    return np.exp(normalised(joint)), normalised(np.logaddexp.reduce(joint, axis=-1))


@compiled
def overall_moments(mixture: Mixture) -> tuple[Floats, Floats]:
    """The mean and covariance of a mixture that has a component for each mode."""
    mean, cov = merge(np.exp(mixture.log_prob)[:, None], mixture.mean, mixture.cov)
    return mean[:, 0], cov[:, 0]


def combine(mixture: Mixture) -> Gaussian:
    """The mean and covariance of the whole mixture."""
    if mixture.mean.shape[1] == 1:
        return Gaussian(mixture.mean[:, 0], mixture.cov[:, 0])
    return Gaussian._make(overall_moments(mixture))


def merged(mixture: Mixture) -> Mixture:
    """`mixture` with one component for all its modes."""
    if mixture.mean.shape[1] == 1:
        return mixture
    mean, cov = combine(mixture)
    return Mixture(mean[:, None], cov[:, None], mixture.log_prob)


def alike(gaussian: Gaussian, log_prob: Floats) -> Mixture:
    """A mixture whose modes all hold `gaussian`. `log_prob` is (modes,) or (rows, modes)."""
    (mean, cov), modes = gaussian, log_prob.shape[-1]
    chances = log_prob if log_prob.ndim == 2 else log_prob[None].repeat(len(mean), axis=0)
    return Mixture(mean[:, None].repeat(modes, axis=1), cov[:, None].repeat(modes, axis=1), chances)


def per_mode(mixture: Mixture) -> Mixture:
    """`mixture` with a component for each mode, if it came with one for all."""
    if mixture.mean.shape[1] == mixture.log_prob.shape[1]:
        return mixture
    return alike(combine(mixture), mixture.log_prob)
