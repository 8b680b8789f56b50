"""Means with 95% intervals. The quantiles are series, since `scipy.stats` is slow to import."""

import math

import numpy as np

from ...nodes.maths.arrays import Floats

_Z = 1.959963984540054
Z_999 = 3.090232306167813  # one in a thousand lies beyond, on each side


def student_975(dof: int) -> float:
    """Exact for one and two degrees of freedom, and within 0.2% beyond (Cornish and Fisher)."""
    if dof == 1:
        return math.tan(0.475 * math.pi)
    if dof == 2:
        return 0.95 * math.sqrt(2 / (1 - 0.95**2))
    z = _Z
    terms = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return sum(term / dof**power for power, term in enumerate(terms))


def chi_square_band(dof: float, z: float = _Z) -> tuple[float, float]:
    """Where chi-square over its degrees of freedom falls: by default 95% (Wilson and Hilferty)."""
    k = 2 / (9 * dof)
    return max(0.0, 1 - k - z * math.sqrt(k)) ** 3, (1 - k + z * math.sqrt(k)) ** 3


def mean_with_interval(sums: Floats, counts: Floats) -> tuple[float | None, list[float] | None]:
    """The overall mean, from the sums and counts of independent units: runs, or batches."""
    if not (total := counts.sum()):
        return None, None
    mean, units = float(sums.sum() / total), len(sums)
    if units < 2:
        return mean, None
    error = math.sqrt(np.square(sums - mean * counts).sum() * units / (units - 1)) / total
    reach = float(student_975(units - 1) * error)
    return mean, [max(0.0, mean - reach), mean + reach]


def ratio(sums: Floats, counts: Floats) -> Floats:
    """NaN where nothing was counted."""
    return np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)
