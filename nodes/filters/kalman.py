"""The (extended) Kalman update, for every mode of every row at once."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, inverse_and_log_det
from ..models.measurement import Observation, Position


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


def noise_per_mode(seen: Observation) -> Floats:
    return seen.R if seen.R.ndim == 2 else seen.R[:, None]


def correct(
    mean: Floats, cov: Floats, innovation: Floats, cross: Floats, S: Floats
) -> tuple[Floats, Floats, Floats]:
    """The updated means and covariances, and the log-likelihoods without their 2 pi."""
    inverse, log_det = inverse_and_log_det(S)
    weighted = inverse @ innovation[..., None]
    log_likelihood = -0.5 * (np.vecdot(innovation, weighted[..., 0]) + log_det)
    return mean + (cross @ weighted)[..., 0], cov - cross @ inverse @ cross.mT, log_likelihood


def update(
    mean: Floats, cov: Floats, seen: Observation, R: Floats
) -> tuple[Floats, Floats, Floats]:
    expected = expect(mean, cov, seen)
    innovation = seen.measure.difference(seen.z[:, None], expected.z)
    return correct(mean, cov, innovation, expected.cross, expected.cov + R)
