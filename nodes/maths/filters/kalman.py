"""The (extended) Kalman update, for every mode of every row at once.

A new track's covariance can be 10¹⁰ times the noise. Subtracting what a measurement tells from it
then leaves rounding errors as large as the result, so wide tracks take Joseph's form.
"""

import numpy as np

from ....kernels import compiled
from ..arrays import Floats, inverse_and_log_det, normalised, symmetric
from ..models.measurement import Observation, Position
from .mixture import Mixture

_WIDE = 1e4  # times the noise: the short form's error grows with its square, to half the digits


def noise_per_mode(observation: Observation, scale: Floats | None = None) -> Floats:
    """`scale` multiplies the sigmas, by mode."""
    return _per_mode(observation.R, scale)


def _per_mode(R: Floats, scale: Floats | None) -> Floats:
    R = R if R.ndim == 2 else R[:, None]
    return R if scale is None else R * np.square(scale)[..., None, None]


def correct(
    mean: Floats, cov: Floats, innovation: Floats, cross: Floats, S: Floats
) -> tuple[Floats, Floats, Floats]:
    """The updated means and covariances, and the log-likelihoods without their 2 pi."""
    inverse, log_det = inverse_and_log_det(S)
    weighted = inverse @ innovation[..., None]
    log_likelihood = -0.5 * (np.vecdot(innovation, weighted[..., 0]) + log_det)
    return mean + (cross @ weighted)[..., 0], cov - cross @ inverse @ cross.mT, log_likelihood


def joseph(
    mean: Floats, cov: Floats, innovation: Floats, H: Floats, R: Floats
) -> tuple[Floats, Floats, Floats]:
    """`correct`, in Joseph's form, which is a sum of positive terms whatever the gain's error."""
    cross = cov @ H.mT
    S = H @ cross + R
    both = np.linalg.solve(S, np.concatenate([cross.mT, innovation[..., None]], axis=-1))
    K, weighted = both[..., :-1].mT, both[..., -1]
    keep = np.eye(cov.shape[-1]) - K @ H
    return (
        mean + (K @ innovation[..., None])[..., 0],
        symmetric(keep @ cov @ keep.mT + K @ R @ K.mT),
        -0.5 * (np.vecdot(innovation, weighted) + np.linalg.slogdet(S)[1]),
    )


def update_with(mixture: Mixture, innovation: Floats, H: Floats, R: Floats) -> Mixture:
    """The update of every mode from its innovation, slope `H` and noise `R`."""
    mean, cov, log_likelihood = joseph(mixture.mean, mixture.cov, innovation, H, R)
    return Mixture(mean, cov, normalised(mixture.log_prob + log_likelihood))


def update(
    mixture: Mixture, observation: Observation, noise_scale: Floats | None = None
) -> Mixture:
    """Update every component, and weigh it by its likelihood."""
    z, R, measure, origin = observation[:4]
    if isinstance(measure, Position):
        if measure.angles:  # unwrapped, to lie by the track
            near = mixture.mean[:, 0, : measure.size]
            z = near + measure.difference(z, near)
        return update_by_position(mixture, z, R, noise_scale)
    innovation = measure.difference(z[:, None], measure.observe(mixture.mean, origin))
    H = measure.jacobian(mixture.mean, origin)
    return update_with(mixture, innovation, H, _per_mode(R, noise_scale))


@compiled
def update_by_position(mixture: Mixture, z: Floats, R: Floats, scale: Floats | None) -> Mixture:
    """`update` for a measurement of the state's first elements."""
    (mean, cov, log_prob), m, R = mixture, z.shape[1], _per_mode(R, scale)
    innovation = z[:, None] - mean[..., :m]
    if cov[..., 0, 0].max(initial=0) > _WIDE * R[..., 0, 0].min(initial=np.inf):
        return update_with(mixture, innovation, np.eye(m, mean.shape[-1]), R)
    mean, cov, log_likelihood = correct(mean, cov, innovation, cov[..., :m], cov[..., :m, :m] + R)
    return Mixture(mean, cov, normalised(log_prob + log_likelihood))
