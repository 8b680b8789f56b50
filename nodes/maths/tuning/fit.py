"""The likeliest setting, and how well the data fix each of its factors.

The steps are those of Berndt, Hall, Hall and Hausman: the outer products of the points' scores
stand in for the Hessian. They are also the information from which the intervals come.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats

_NUDGE = 1e-4  # of a logarithm, for its slope
_PRIOR_SIGMA = 10.0  # of a logarithm: it only keeps a factor with no effect where it is
_LONGEST_STEP = 3.0  # of any logarithm
_STRIDES = np.array([0.1, 0.4, 1.0, 2.5, 8.0])  # of the step, tried side by side
_MOST_STEPS = 60
_SETTLED = 0.1  # of the log-likelihood, in one step
# A factor is open if its 95% interval reaches beyond half or twice its value.
_OPEN = np.log(2)
_NO_WORSE = 1.92  # of the log-likelihood: half the 95% point of chi-square with one degree


class Fit(NamedTuple):
    """Logarithms of factors. One that is `open` is left at 0 unless the data rule that out."""

    setting: Floats
    reach: Floats  # of the 95% interval, to each side
    open: Bools
    settled: bool


def fit(log_likelihoods: Callable[[Floats], Floats], setting: Floats) -> Fit:
    """From `setting` on. The function takes (settings, size), and gives (settings, points)."""
    size = len(setting)

    def totals(settings: Floats) -> Floats:
        with np.errstate(all="ignore"):  # a long stride may lead where nothing is finite
            total = log_likelihoods(settings).sum(axis=1)
        return (
            np.nan_to_num(total, nan=-np.inf) - np.square(settings / _PRIOR_SIGMA).sum(axis=1) / 2
        )

    settled, information = False, np.eye(size)
    for _ in range(_MOST_STEPS):
        here, *nudged = log_likelihoods(setting + _NUDGE * np.eye(size + 1, size, -1))
        scores = (np.array(nudged) - here) / _NUDGE
        information = scores @ scores.T + np.eye(size) / _PRIOR_SIGMA**2
        step = np.linalg.solve(information, scores.sum(axis=1) - setting / _PRIOR_SIGMA**2)
        tried = setting + np.outer(_STRIDES, step).clip(-_LONGEST_STEP, _LONGEST_STEP)
        gains = totals(tried) - here.sum() + np.square(setting / _PRIOR_SIGMA).sum() / 2
        setting = tried[gains.argmax()] if gains.max() > 0 else setting
        if settled := bool(gains.max() < _SETTLED):
            break
    reach = 1.96 * np.sqrt(np.linalg.inv(information).diagonal())
    best = totals(setting[None])[0]
    for factor in np.flatnonzero(reach > _OPEN):
        stated = np.where(np.arange(size) == factor, 0.0, setting)
        setting = stated if totals(stated[None])[0] > best - _NO_WORSE else setting
    return Fit(setting, reach, reach > _OPEN, settled)
