"""Nonlinear updates of tracks that are too vague for the extended Kalman filter.

That filter takes the measurement to be linear across the prediction's spread. A new track, or one
that has coasted, can be wider than its distance from the sensor, and the filter then becomes sure
of what it has not seen. For such rows the measurement is linearised about the updated state, by
Gauss–Newton steps, and the curvature that is left across the updated spread joins the noise. A
measurement that leaves the track wide enough to surround the sensor is passed over.

The result is a linear observation, so every filter can take it.
"""

from typing import Any

import numpy as np

from ..arrays import Bools, Floats, matvec, outer, put, take
from ..models.curvature import second_order
from ..models.measurement import Measurement, Observation, Position, moved_on
from . import kalman
from .filter import Filter
from .mixture import Gaussian, combine

# A second-order term of this many measurement sigmas adds a tenth to the variance of the noise.
_NEGLIGIBLE = 0.3
# Within this many position sigmas of a sensor, a direction from it is not linear in the position.
CLOSE_PASS = 10.0
_STRAIGHT = 1e-6  # of the noise: a measurement that bends less is linear, however near its sensor
_STEPS = 3  # Gauss–Newton converges quadratically here, and a fixed number keeps rows independent


class Tangent(Measurement):
    """`inner`, as a linear function of position and velocity about one point for each row."""

    def __init__(self, inner: Measurement, about: Floats, origin: Floats) -> None:
        super().__init__(inner.dims)
        self.names, self.about = inner.names, about  # with no angles: see `_tangent`
        self.value = inner.observe(about, origin)
        self.slope = np.broadcast_to(
            inner.jacobian(about, origin), (*self.value.shape, about.shape[1])
        )

    def observe(self, x: Floats, origin: Floats) -> Floats:
        about, value, slope = (_like(x, part) for part in (self.about, self.value, self.slope))
        return value + matvec(slope, x[..., : about.shape[-1]] - about)

    def jacobian(self, x: Floats, origin: Floats) -> Floats:
        H = np.zeros((*x.shape[:-1], self.size, x.shape[-1]))
        H[..., : self.about.shape[1]] = _like(x, self.slope)
        return H


def _like(x: Floats, per_row: Floats) -> Floats:
    """With an axis for the modes, if `x` has one."""
    return per_row[:, None] if x.ndim == 3 else per_row


def update(filter: Filter, state: Any, observation: Observation) -> Any:
    """`filter.update`, with care for the rows that need it."""
    if observation.age is not None:
        return _update_by_plots(filter, state, observation, observation.age)
    if isinstance(observation.measure, Position):
        return filter.update(state, observation)
    prior = kinematics(combine(filter.mixture(state)), len(observation.origin))
    if not (vague := curved(prior, observation)).any():
        return filter.update(state, observation)
    state = put(state, ~vague, filter.update(take(state, ~vague), observation.rows(~vague)))
    tangent, usable = relinearised(take(prior, vague), observation.rows(vague))
    rows = np.flatnonzero(vague)[usable]
    after = filter.update(take(state, vague), tangent)
    return put(state, rows, take(after, usable))


def _update_by_plots(filter: Filter, state: Any, observation: Observation, age: Floats) -> Any:
    """Each row's measurement is of where the target was a moment ago."""
    d = len(observation.origin)
    mean, cov = kinematics(combine(filter.mixture(state)), d)
    back, forth = moved_on(-age, d, 2 * d), moved_on(age, d, 2 * d)
    then, plain = Gaussian(matvec(back, mean), back @ cov @ back.mT), observation._replace(age=None)
    if isinstance(observation.measure, Position):
        linear = _tangent(plain, then.mean)
    else:
        linear = relinearised(then, plain)[0]  # a plot fixes a point, so it is always usable
    tangent = linear.measure
    assert isinstance(tangent, Tangent)
    tangent.about, tangent.slope = matvec(forth, tangent.about), tangent.slope @ back
    return filter.update(state, linear)


def kinematics(track: Gaussian, dims: int) -> Gaussian:
    """Positions and velocities, on which alone a measurement depends."""
    return Gaussian(track.mean[:, : 2 * dims], track.cov[:, : 2 * dims, : 2 * dims])


def curved(prior: Gaussian, observation: Observation) -> Bools:
    """Where the measurement is not linear across `prior`.

    A sensor's measurement bends on the scale of its distance. So the second-order term is at most
    about the first-order one, times the spread of the position as a share of that distance.
    """
    rows, d = len(prior.mean), len(observation.origin)
    spread = np.einsum("rii->ri", prior.cov).reshape(rows, 2, d).sum(axis=-1)
    H = observation.measure.jacobian(prior.mean, observation.origin)
    first = matvec(np.square(H), spread.repeat(d, axis=1)) / np.einsum("...ii->...i", observation.R)
    offset = prior.mean[:, :d] - observation.origin
    return first.max(axis=1) * spread[:, 0] > _NEGLIGIBLE**2 * np.vecdot(offset, offset)


def relinearised(prior: Gaussian, observation: Observation) -> tuple[Observation, Bools]:
    """A linear form of `observation`, and the rows for which it can be believed."""
    measure, origin, d = observation.measure, observation.origin, len(observation.origin)
    about = prior.mean
    if (
        measure.locates and not measure.guesses
    ):  # the prediction may be on the far side of the sensor
        point, noise = observation.position()
        about = _posterior(prior, point - about[:, :d], np.eye(d, 2 * d), noise).mean
    track, R = Gaussian(about, prior.cov), observation.R
    for _ in range(_STEPS):
        linear = _tangent(observation._replace(R=R), track.mean)
        innovation = linear.z - linear.measure.observe(prior.mean, origin)
        track = _posterior(prior, innovation, linear.measure.jacobian(prior.mean, origin), R)
        shift, root = second_order(lambda x: measure.jacobian(x, origin), *track)
        R = observation.R + root @ root.mT + outer(shift, shift)
    bent = np.einsum("rii->ri", R) > (1 + _STRAIGHT) * np.einsum("...ii->...i", observation.R)
    usable = ~(too_close(track, origin) & bent.any(axis=1)) | measure.locates
    return _tangent(observation._replace(R=R), track.mean), usable


def _tangent(observation: Observation, about: Floats) -> Observation:
    """The measurement is unwrapped about what the point would give."""
    tangent = Tangent(observation.measure, about, observation.origin)
    z = tangent.value + observation.measure.difference(observation.z, tangent.value)
    return observation._replace(z=z, measure=tangent)


def too_close(track: Gaussian, origin: Floats) -> Bools:
    """Where the azimuth is not linear in the state, as the sensor may be on either side."""
    distance = np.linalg.norm(track.mean[..., :2] - origin[:2], axis=-1)
    return distance < CLOSE_PASS * np.sqrt((track.cov[..., 0, 0] + track.cov[..., 1, 1]) / 2)


def _posterior(prior: Gaussian, innovation: Floats, H: Floats, R: Floats) -> Gaussian:
    return Gaussian(*kalman.joseph(*prior, innovation, H, R)[:2])
