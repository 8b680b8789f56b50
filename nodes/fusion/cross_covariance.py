"""Track-to-track fusion of single-mode trackers, with the cross-covariance of their errors."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, times
from ..filters.mixture import Gaussian
from . import rule
from .inside import Inside, best_linear


def cross_covariance(means: Sequence[Floats], joint_cov: Floats) -> Gaussian:
    """Fuse N (rows, n) means whose stacked errors have the covariance (N n, N n), or one a row."""
    rows, n = means[0].shape
    gain, cov = best_linear(joint_cov, n)
    return Gaussian(times(gain, np.concatenate(means, axis=1)), np.broadcast_to(cov, (rows, n, n)))


class CrossCovariance(Inside):
    """With one mode, the recursion behind `inside` is the exact cross-covariance recursion."""

    assumes = (rule.SINGLE_MODE, *Inside.assumes)
