"""The (extended) Kalman update, for every mode of every row at once."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, inverse_and_log_det, normalised
from ..models.measurement import Observation, Position
from .mixture import Mixture


class Expectation(NamedTuple):
    """What each mode expects of a measurement, before noise: h(x), P H' and H P H'."""

    z: Floats  # (rows, modes, m)
    cross: Floats  # (rows, modes, n, m)
    cov: Floats  # (rows, modes, m, m)


def expect(mean: Floats, cov: Floats, seen: Observation) -> Expectation:
    measure = seen.measure
    if isinstance(measure, Position):
        m = measure.size
        return Expectation(mean[..., :m], cov[..., :m], cov[..., :m, :m])
    H = measure.jacobian(mean, seen.origin)
    cross = cov @ H.mT
    return Expectation(measure.observe(mean, seen.origin), cross, H @ cross)


def noise_per_mode(seen: Observation, scale: Floats | None = None) -> Floats:
    """`scale` multiplies the sigmas, by mode."""
    R = seen.R if seen.R.ndim == 2 else seen.R[:, None]
    return R if scale is None else R * np.square(scale)[..., None, None]


def correct(
    mean: Floats, cov: Floats, innovation: Floats, cross: Floats, S: Floats
) -> tuple[Floats, Floats, Floats]:
    """The updated means and covariances, and the log-likelihoods without their 2 pi."""
    inverse, log_det = inverse_and_log_det(S)
    weighted = inverse @ innovation[..., None]
    log_likelihood = -0.5 * (np.vecdot(innovation, weighted[..., 0]) + log_det)
    return mean + (cross @ weighted)[..., 0], cov - cross @ inverse @ cross.mT, log_likelihood


def reweigh(mixture: Mixture, innovation: Floats, cross: Floats, S: Floats) -> Mixture:
    mean, cov, log_likelihood = correct(mixture.mean, mixture.cov, innovation, cross, S)
    return Mixture(mean, cov, normalised(mixture.log_prob + log_likelihood))


def weigh(mixture: Mixture, seen: Observation, noise_scale: Floats | None = None) -> Mixture:
    """Update every component, and weigh it by its likelihood."""
    expected = expect(mixture.mean, mixture.cov, seen)
    innovation = seen.measure.difference(seen.z[:, None], expected.z)
    return reweigh(
        mixture, innovation, expected.cross, expected.cov + noise_per_mode(seen, noise_scale)
    )
