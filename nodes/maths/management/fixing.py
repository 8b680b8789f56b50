"""A position and a velocity from several measurements, none of which fixes a position alone.

They are fitted by least squares, from seeds all round the sensors. Ranges and bearings often fit
two places equally well, and a track that starts at the wrong one stays there. So a fit counts only
if no other is nearly as good, and if it is tight enough for a filter to linearise about.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, matvec, squared_distance, symmetric
from ..filters.linearisation import CLOSE_PASS
from ..filters.mixture import Gaussian
from ..gates import GATE
from ..models.measurement import Observation

_AZIMUTHS = 8
_ELEVATIONS = (-0.5, 0.5)  # rad; off the level, where sensors on the ground tell nothing of height
_RADII = 10 ** np.arange(-1, 3.1, 0.5)  # in baselines
_RADII_ALONE = 10 ** np.arange(-1, 6.1, 0.5)  # in metres, about sensors that stand together
_STEPS = 20  # enough to double a seed's distance up to the largest radius, and then to converge
_LEVEL = 0.02  # of their spread: sensors whose heights differ by less stand on level ground
_SETTLED = 0.01  # the squared length in sigmas of a step at which a fit has converged


class Sighting(NamedTuple):
    """One scan, `age` seconds old, with a row for each target: any number where not `detected`."""

    age: float
    observation: Observation
    detected: Bools
    stray: Floats  # (rows,): the variance on each axis by which it has left a straight line since


class _Fit(NamedTuple):
    cost: Floats  # (rows, seeds)
    slope: Floats  # (rows, seeds, n)
    information: Floats  # (rows, seeds, n, n)


def fix(
    sightings: Sequence[Sighting], velocity_sigma: float, horizon: float
) -> tuple[Gaussian, Bools]:
    """Positions and velocities now, and the rows that can be believed for `horizon` seconds."""
    origins = np.array([sighting.observation.origin for sighting in sightings])
    d, rows = origins.shape[1], np.arange(len(sightings[0].detected))
    x = _descended(sightings, _seeds(sightings, origins), origins, velocity_sigma)
    likeliest = x[rows, _fit(sightings, x, velocity_sigma).cost.argmin(axis=1), None]
    mirrored = _descended(sightings, _mirrored(likeliest, origins), origins, velocity_sigma)
    x = np.concatenate([x, mirrored], axis=1)
    fit = _fit(sightings, x, velocity_sigma)
    cov = symmetric(np.linalg.inv(fit.information))
    cost = fit.cost + GATE[2 * d] * 2 * _underground(x, origins)
    best = cost.argmin(axis=1)
    track = Gaussian(x[rows, best], cov[rows, best])
    elsewhere = squared_distance(x - track.mean[:, None], track.cov[:, None]) > GATE[2 * d]
    rivalled = (elsewhere & (cost < cost[rows, best, None] + GATE[2 * d])).any(axis=1)
    settled = np.vecdot(fit.slope, matvec(cov, fit.slope))[rows, best] < _SETTLED
    return track, settled & ~rivalled & is_tight(track, origins, horizon)


def _descended(
    sightings: Sequence[Sighting], x: Floats, origins: Floats, velocity_sigma: float
) -> Floats:
    """By Gauss–Newton steps, none so long as to jump over a sensor."""
    for _ in range(_STEPS):
        fit = _fit(sightings, x, velocity_sigma)
        step = np.linalg.solve(fit.information, fit.slope[..., None])[..., 0]
        reach = _nearest(x, origins) + np.ptp(origins, axis=0).max() / 10
        length = np.maximum(np.linalg.norm(step[..., : origins.shape[1]], axis=-1), 1e-300)
        x = x + step * np.minimum(reach / length / 1.5, 1)[..., None]
    return x


def _mirrored(x: Floats, origins: Floats) -> Floats:
    """In the line or plane nearest to the sensors, which is where the best rival of a fit lies."""
    d, centre = origins.shape[1], origins.mean(axis=0)
    normal = np.linalg.eigh((origins - centre).T @ (origins - centre))[1][:, 0]
    mirror, about = (
        np.kron(np.eye(2), np.eye(d) - 2 * np.outer(normal, normal)),
        np.pad(centre, (0, d)),
    )
    return (x - about) @ mirror + about


def is_tight(track: Gaussian, origins: Floats, horizon: float) -> Bools:
    """Whether a track stays far from surrounding the sensors, for `horizon` seconds."""
    d, variances = origins.shape[1], np.einsum("rii->ri", track.cov)
    spread = (variances[:, :d] + horizon**2 * variances[:, d : 2 * d]).mean(axis=1)
    distance = np.linalg.norm(track.mean[:, None, :d] - origins, axis=-1).mean(axis=1)
    return CLOSE_PASS * np.sqrt(spread) < distance


def _underground(x: Floats, origins: Floats) -> Bools:
    """Level sensors cannot tell a height from its mirror image, so the upper one is preferred."""
    if origins.shape[1] == 2 or np.ptp(origins[:, 2]) > _LEVEL * np.ptp(origins, axis=0).max():
        return np.zeros(x.shape[:-1], bool)
    return x[..., 2] < origins[:, 2].min()


def _nearest(x: Floats, origins: Floats) -> Floats:
    return np.linalg.norm(x[..., None, : origins.shape[1]] - origins, axis=-1).min(axis=-1)


def _seeds(sightings: Sequence[Sighting], origins: Floats) -> Floats:
    """(rows, seeds, n): in each direction from the sensors, the point at rest that fits best."""
    d, centre = origins.shape[1], origins.mean(axis=0)
    baseline = np.linalg.norm(origins - centre, axis=1).max()
    azimuth = (np.arange(_AZIMUTHS) + 0.3) * 2 * np.pi / _AZIMUTHS  # off the axes
    directions = np.column_stack([np.cos(azimuth), np.sin(azimuth)])
    if d == 3:
        lifted = [np.insert(directions * np.cos(up), 2, np.sin(up), axis=1) for up in _ELEVATIONS]
        directions = np.vstack(lifted)
    radii = baseline * _RADII if baseline else _RADII_ALONE
    points = np.pad(centre + directions[:, None] * radii[:, None], ((0, 0), (0, 0), (0, d)))
    rows = len(sightings[0].detected)
    flat = np.broadcast_to(points.reshape(-1, 2 * d), (rows, points.size // (2 * d), 2 * d))
    cost = sum(_weighted(sighting, flat)[0] for sighting in sightings)
    best = np.reshape(cost, (rows, len(directions), len(radii))).argmin(axis=-1)
    return points[np.arange(len(directions)), best]


def _weighted(
    sighting: Sighting, x: Floats, H: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """The cost, the residual and its weight. Given H, the target's straying counts as noise."""
    z, R, measure, origin, *_ = sighting.observation
    residual = measure.difference(z[:, None], measure.observe(x, origin))
    R = R if R.ndim == 2 else R[:, None]
    if H is not None:
        R = R + sighting.stray[:, None, None, None] * H @ H.mT
    weight = np.linalg.inv(R) * sighting.detected[:, None, None, None]
    return np.vecdot(residual, matvec(weight, residual)), residual, weight


def _fit(sightings: Sequence[Sighting], x: Floats, velocity_sigma: float) -> _Fit:
    n, d = x.shape[-1], x.shape[-1] // 2
    prior = np.diag([0.0] * d + [velocity_sigma**-2] * d)
    cost, slope = np.vecdot(x, x @ prior), -x @ prior
    information = np.zeros((*x.shape, n)) + prior
    for sighting in sightings:
        back = np.eye(n) - sighting.age * np.eye(n, k=d)
        then, observation = x @ back.T, sighting.observation
        H = observation.measure.jacobian(then, observation.origin)
        own, residual, weight = _weighted(sighting, then, H[..., :d])
        pull = (H @ back).mT @ weight
        cost, slope = cost + own, slope + matvec(pull, residual)
        information += pull @ H @ back
    diagonal = np.einsum("...ii->...i", information)
    diagonal += 1e-12 * diagonal + 1e-30  # so that too few sightings give a wide fit, not none
    return _Fit(cost, slope, information)
