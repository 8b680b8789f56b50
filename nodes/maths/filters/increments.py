"""New information: what one estimate knows that the one before it did not.

Yang, Bar-Shalom and Chang, "Heterogeneous and Asynchronous Information Matrix Fusion", equations
7 and 8. The difference is kept as a likelihood about a point, and its matrix is never inverted:
after a single update it has only the measurement's rank.
"""

from typing import NamedTuple

import numpy as np

from ....kernels import compiled
from ..arrays import Floats, inverted, matvec, normalised, symmetric
from .mixture import Gaussian, Mixture


class Increment(NamedTuple):
    """The log-likelihood `slope' e - e' matrix e / 2`, where e is the state less `about`."""

    about: Floats  # (rows, k)
    slope: Floats  # (rows, k)
    matrix: Floats  # (rows, k, k)


def gained(new: Gaussian, old: Gaussian) -> Increment:
    """`old` is the earlier track, predicted to the time of `new` as its tracker would have."""
    information = inverted(new.cov)
    matrix = symmetric(information - inverted(old.cov))
    return Increment(old.mean, matvec(information, new.mean - old.mean), matrix)


def shrinkage(new: Gaussian, old: Gaussian) -> tuple[Floats, Floats]:
    """The new variances as shares of the old, (rows, k), and the axes along which they are so."""
    root = np.linalg.cholesky(old.cov)
    unroot = np.linalg.inv(root)
    shares, axes = np.linalg.eigh(unroot @ new.cov @ unroot.mT)
    return shares, root @ axes


def gained_at_least_nothing(new: Gaussian, old: Gaussian) -> Increment:
    """For an `old` that is only nearly right, so that `new` may seem wider in some direction."""
    shares, axes = shrinkage(new, old)
    return gained(Gaussian(new.mean, axes * np.minimum(shares, 1)[:, None] @ axes.mT), old)


def whole(track: Gaussian) -> Increment:
    """All that a track knows, as if none of it had been heard before."""
    return Increment(track.mean, np.zeros_like(track.mean), symmetric(inverted(track.cov)))


def first(track: Gaussian, prior_cov: Floats, dims: int) -> Increment:
    """A track's first report, less its zero-mean prior on all but position, which all share."""
    prior = np.zeros_like(prior_cov)
    prior[:, dims:, dims:] = np.linalg.inv(prior_cov[:, dims:, dims:])
    about, _, matrix = whole(track)
    return Increment(about, matvec(prior, track.mean), matrix - prior)


def nothing(about: Floats) -> Increment:
    """No news."""
    return Increment(about, np.zeros(about.shape), np.zeros((*about.shape, about.shape[1])))


def added(total: Increment, more: Increment, weight: Floats) -> Increment:
    """`total` with `more`, to the power of each row's `weight`."""
    slope = more.slope - matvec(more.matrix, total.about - more.about)
    return Increment(
        total.about,
        total.slope + weight[:, None] * slope,
        total.matrix + weight[:, None, None] * more.matrix,
    )


def absorb(
    mixture: Mixture, increment: Increment, offset: Floats | None = None, G: Floats | None = None
) -> Mixture:
    """Update every mode, and weigh it by how well it explains the increment.

    For an increment in another space, `offset` is each mode's image there less `about`, and `G`
    is the image's Jacobian, (rows, modes, k, n).
    """
    if offset is None:
        return absorb_directly(mixture, increment)
    mean, cov, log_prob = mixture
    matrix, slope = increment.matrix[:, None], increment.slope[:, None]
    pull = slope - matvec(matrix, offset)
    fit = np.vecdot(slope + pull, offset) / 2
    if G is not None:
        matrix, pull = G.mT @ matrix @ G, matvec(G.mT, pull)
    shrink = np.eye(mean.shape[-1]) + cov @ matrix
    cov = symmetric(np.linalg.solve(shrink, cov))
    shift = matvec(cov, pull)
    if mean.shape[1] > 1:
        log_prob = normalised(
            log_prob + fit + (np.vecdot(pull, shift) - np.linalg.slogdet(shrink)[1]) / 2
        )
    return Mixture(mean + shift, cov, log_prob)


@compiled
def absorb_directly(mixture: Mixture, increment: Increment) -> Mixture:
    """`absorb` for an increment in the mixture's own space."""
    return absorb(mixture, increment, mixture.mean - increment.about[:, None])
