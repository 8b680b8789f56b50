"""Yaw, pitch and roll biases of passive sensors, without estimating the targets' motion.

Kowalski, Bar-Shalom, Willett, Milgrom and Ben-Dov, "Statistically Efficient Multisensor Rotational
Bias Estimation for Passive Sensors without Target State Estimation". The paper pairs the sensors,
and inverts a covariance (32) that is singular. Here each point is triangulated from all its rays,
and only what no position could explain of the residuals is kept. That serves any number of
sensors, and its information matrix is the inverse of the Cramér–Rao bound.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, matvec, outer, stack, symmetric
from ..filters.mixture import Gaussian
from ..models.polar import Bearing
from ..models.rotation import rotation
from ..models.sensing import SensorModel
from .method import Sightings, by_run

_ANGLES = Bearing(3)
_ZERO = np.zeros(3)
_NUDGE = 1e-6  # rad
_KEPT_INSTANTS = 512
_MOST_ITERATIONS = 6
_SETTLED = 1e-6  # rad

# Noise in the triangulated points passes for information of about one per point and radian
# squared, in any direction. Real information must stand well clear of that, and of the prior's.
_NOISE_FLOOR, _PRIOR_FLOOR = 5.0, 25.0


class _Fit(NamedTuple):
    """Triangulated points, and their whitened residuals' Jacobians, with 2 N residuals a point."""

    point: Floats
    cov: Floats
    residual: Floats
    by_point: Floats
    by_bias: Floats


class Rotational:
    """Sightings are added up as they come, about the estimate of the moment. Early estimates are
    poor, so each time the number of instants doubles, all are worked through again."""

    quorum = 2

    def __init__(self, sensors: Sequence[SensorModel], prior_sigma: float, runs: int) -> None:
        self._origins = np.array([sensor.position for sensor in sensors])
        self._nominal = np.array([rotation(sensor.orientation) for sensor in sensors])
        self._sigma = np.sqrt([np.diag(sensor.noise) for sensor in sensors])
        size = 3 * len(sensors)
        self._prior = np.eye(size) / prior_sigma**2
        self.mean = np.zeros((runs, size))
        self.information, self._pull = np.zeros((runs, size, size)), np.zeros((runs, size))
        self._cov = np.tile(np.eye(size) * prior_sigma**2, (runs, 1, 1))
        self._kept: list[Sightings] = []
        self._instants, self._points = 0, np.zeros(runs)

    def learn(self, time: int, sightings: Sightings) -> None:
        self._instants += 1
        self._points += np.bincount(sightings.run, minlength=len(self.mean))
        if self._instants <= _KEPT_INSTANTS:
            self._kept.append(sightings)
        if self._instants > _KEPT_INSTANTS or self._instants.bit_count() > 1:
            self._add([sightings])
            return
        for _ in range(_MOST_ITERATIONS):
            before = self.mean
            self.information, self._pull = (
                np.zeros_like(self.information),
                np.zeros_like(self._pull),
            )
            self._add(stack(self._kept[i : i + 16]) for i in range(0, len(self._kept), 16))
            if np.abs(self.mean - before).max() < _SETTLED:
                break

    def measure(self, sightings: Sightings) -> Gaussian:
        fit = self._fit(sightings)
        if not self._instants:
            return Gaussian(fit.point, symmetric(fit.cov))
        drag = fit.cov @ fit.by_point.mT @ fit.by_bias
        return Gaussian(fit.point, symmetric(fit.cov + drag @ self._cov[sightings.run] @ drag.mT))

    def biases(self) -> tuple[Gaussian, str | None]:
        floor = _NOISE_FLOOR * self._points + _PRIOR_FLOOR * self._prior[0, 0]
        doubt = None
        if (np.linalg.eigvalsh(self.information)[:, 0] < floor).any():
            doubt = "the lines of sight received are too few, or too alike, to tell every rotation"
        return Gaussian(self.mean, self._cov), doubt

    def _add(self, batches: Iterable[Sightings]) -> None:
        for sightings in batches:
            _, cov, residual, J, B = self._fit(sightings)
            unexplained = B - J @ (cov @ (J.mT @ B))
            information = unexplained.mT @ B
            pull = matvec(unexplained.mT, residual) + matvec(information, self.mean[sightings.run])
            self.information += by_run(sightings.run, information, len(self.mean))
            self._pull += by_run(sightings.run, pull, len(self.mean))
        self._cov = symmetric(np.linalg.inv(self.information + self._prior))
        self.mean = matvec(self._cov, self._pull)

    def _fit(self, sightings: Sightings) -> _Fit:
        run, angles, detected = sightings
        rows, N = detected.shape
        biases = self.mean.reshape(-1, N, 1, 3)
        frames = (self._nominal @ rotation(biases[:, :, 0]))[run]
        turned = [rotation(biases + sign * _NUDGE * np.eye(3)) for sign in (1, -1)]
        slopes = self._nominal[:, None] @ (turned[0] - turned[1]) / (2 * _NUDGE)

        rays = matvec(frames.mT, _direction(angles))
        across = (np.eye(3) - outer(rays, rays)) * detected[..., None, None]
        normal = across.sum(axis=1) + 1e-12 * np.eye(3)
        point = matvec(np.linalg.inv(normal), matvec(across, self._origins).sum(axis=1))
        weight = detected[..., None] / self._sigma

        def linearise(point: Floats) -> tuple[Floats, Floats, Floats, Floats]:
            local = matvec(frames, point[:, None] - self._origins)
            residual = weight * _ANGLES.difference(angles, _ANGLES.observe(local, _ZERO))
            H = weight[..., None] * _ANGLES.jacobian(local, _ZERO)
            J = (H @ frames).reshape(rows, 2 * N, 3)
            return residual.reshape(rows, 2 * N), H, J, np.linalg.inv(J.mT @ J + 1e-14 * np.eye(3))

        residual, _, J, cov = linearise(point)
        point = point + matvec(cov, matvec(J.mT, residual))
        residual, H, J, cov = linearise(point)
        own = H @ matvec(slopes[run], (point[:, None] - self._origins)[:, :, None]).mT
        B = (own[:, :, :, None] * np.eye(N)[:, None, :, None]).reshape(rows, 2 * N, 3 * N)
        return _Fit(point + matvec(cov, matvec(J.mT, residual)), cov, residual, J, B)


def _direction(angles: Floats) -> Floats:
    azimuth, elevation = angles[..., 0], angles[..., 1]
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)


def in_a_line(origins: Floats) -> bool:
    """If so, turning every sensor about that line changes no residual."""
    spread = np.linalg.svd(origins - origins.mean(axis=0), compute_uv=False)
    return len(origins) < 3 or bool(spread[1] <= 1e-3 * spread[0])
