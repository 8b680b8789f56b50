"""Chernoff fusion of Gaussian mixtures, by sigma points.

The fused density is proportional to p^w q^(1-w). Each power is fitted by a mixture with the same
means and the covariances divided by the exponent, with non-negative weights from least squares at
the components' sigma points. The errors there are relative: absolute ones would see only the
tallest peak, lose the tails, and leave the result over-confident. The product is a mixture again,
and w minimises the determinant of its covariance. One component each gives covariance intersection.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Floats, log_of, matvec, normalised
from ..filters.mixture import Gaussian, Mixture, combine, merge
from .evidence import Evidence
from .rule import CARTESIAN, Estimate, Rule

_GOLDEN = (5**0.5 - 1) / 2
_NARROWINGS = 24
_CENTRE_WEIGHT = 1.0  # kappa of the unscented transform


def chernoff(mixtures: Sequence[Mixture], weight: float | None = None) -> Gaussian:
    """The moments of the fused density. `weight` fixes w. More than two are fused in turn."""
    return combine(functools.reduce(lambda a, b: _Pair(a, b).fuse(weight), mixtures))


class _Power:
    """One mixture at its sigma points, from which any power of it is fitted."""

    def __init__(self, mixture: Mixture) -> None:
        mean, cov, log_prob = mixture
        rows, count, n = mean.shape
        self.root = np.linalg.cholesky(cov)
        self.log_peak = log_prob - np.log(np.einsum("...ii->...i", self.root)).sum(axis=-1)
        offsets = np.sqrt(n + _CENTRE_WEIGHT) * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])
        points = (mean[:, :, None] + offsets @ self.root.mT).reshape(rows, -1, n)
        white = (points[:, None] - mean[:, :, None]) @ np.linalg.inv(self.root).mT
        log_parts = self.log_peak[..., None] - np.vecdot(white, white) / 2  # (rows, count, points)
        self._log_shares = log_parts - np.logaddexp.reduce(log_parts, axis=1, keepdims=True)
        shares = np.array([_CENTRE_WEIGHT, *[0.5] * (2 * n)])
        self._importance = (np.exp(log_prob)[..., None] * shares).reshape(rows, 1, -1)
        self._identity = np.eye(count)

    def log_heights(self, w: Floats) -> Floats:
        """(rows, count): the log of each fitted component at its own mean, up to a constant."""
        parts = np.exp(w[:, None, None] * self._log_shares)
        weighted = parts * self._importance
        normal, target = weighted @ parts.mT, weighted.sum(axis=-1)
        normal += 1e-9 * np.einsum("rii->r", normal)[:, None, None] * self._identity
        kept = np.ones_like(target)
        while True:  # drop the components that go negative, and fit the rest again
            matrix = normal * kept[:, None] * kept[..., None] + (1 - kept[:, None]) * self._identity
            factors = np.linalg.solve(matrix, (target * kept)[..., None])[..., 0]
            if not (factors < 0).any():
                return log_of(factors) + w[:, None] * self.log_peak
            kept *= factors >= 0


class _Pair:
    """Every pair of components, in the basis where the first is white and the second diagonal."""

    def __init__(self, a: Mixture, b: Mixture) -> None:
        self._a, self._powers = a, (_Power(a), _Power(b))
        root = self._powers[0].root[:, :, None]
        self._ratio, rotation = np.linalg.eigh(root.mT @ np.linalg.inv(b.cov)[:, None] @ root)
        self._basis = root @ rotation
        apart = b.mean[:, None] - a.mean[:, :, None]
        self._apart = np.linalg.solve(self._basis, apart[..., None])[..., 0]
        self._log_volume = (a.log_prob - self._powers[0].log_peak)[..., None]

    def fuse(self, weight: float | None) -> Mixture:
        """The product, merged down to one component for each of the first mixture's."""
        rows, count, _ = self._a.mean.shape
        w = _least(self._log_det, rows) if weight is None else np.full(rows, weight)
        mean, cov, log_prob = self._product(w)
        by_first = log_prob.reshape(rows, count, -1)
        within = np.exp(normalised(by_first))[:, :, None] * np.eye(count)[..., None]
        merged = merge(within.reshape(rows, count, -1), mean, cov)
        return Mixture(*merged, normalised(np.logaddexp.reduce(by_first, axis=-1)))

    def _log_det(self, w: Floats) -> Floats:
        return np.linalg.slogdet(combine(self._product(w)).cov)[1]

    def _product(self, w: Floats) -> Mixture:
        rows, _, n = self._a.mean.shape
        first = w[:, None, None, None]
        second = (1 - first) * self._ratio
        variance = 1 / (first + second)
        shift = second * variance * self._apart
        log_weight = (
            self._powers[0].log_heights(w)[:, :, None]
            + self._powers[1].log_heights(1 - w)[:, None]
            + self._log_volume
            + (np.log(variance) - first * shift * self._apart).sum(axis=-1) / 2
        )
        return Mixture(
            (self._a.mean[:, :, None] + matvec(self._basis, shift)).reshape(rows, -1, n),
            ((self._basis * variance[..., None, :]) @ self._basis.mT).reshape(rows, -1, n, n),
            normalised(log_weight.reshape(rows, -1)),
        )


def _least(cost: Callable[[Floats], Floats], rows: int) -> Floats:
    """Each row's best w in [0, 1], by golden-section search, or an end if that is better."""
    near, far = np.zeros(rows), np.ones(rows)
    best = near + (1 - _GOLDEN) * (far - near)
    least = cost(best)
    for _ in range(_NARROWINGS):
        trial = near + _GOLDEN * (far - near)
        better = (value := cost(trial)) < least
        near, far = np.where(better, best, trial), np.where(better, far, near)
        best, least = np.where(better, trial, best), np.minimum(value, least)
    end = np.round(best)
    return np.where(cost(end) < least, end, best)


class Chernoff(Rule):
    """The rule `chernoff`: a weighted geometric mean of the trackers' mixtures."""

    assumes = (CARTESIAN,)
    needs = ("covariance", "modes")

    def fuse(self, evidence: Evidence, previous: Estimate | None) -> Gaussian:
        return chernoff(evidence.mixtures)
