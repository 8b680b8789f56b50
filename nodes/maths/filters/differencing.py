"""Velocities for tracks that state only positions, from no later row than their own.

A tracker's positions are already filtered, so their errors are correlated in time, and a second
filter would grow too sure. A difference of two positions T apart needs no such assumption: if
their errors do not go against each other, its variance is at most

    (sigma_1² + sigma_2² + what the model strays from a straight line in T) / T².

Each row takes the earlier row that makes this least.
"""

import numpy as np

from ..arrays import Floats, Ints
from ..models.model import Model
from .filter import IMM
from .mixture import Gaussian, alike, combine

_LAGS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256, 1024)  # in rows; the least is a flat one
_STEPS = 4  # spans are rounded up to this many for each doubling, so that rows share a prediction


def differenced(
    model: Model, seconds: Floats, positions: Floats, variances: Floats, first: Ints
) -> tuple[Floats, Floats]:
    """Each row's velocity and its variances, which are infinite at a track's first row.

    Rows are in order of track, then time. `first` has the first row of each row's track.
    """
    velocity, variance = np.zeros(positions.shape), np.full(positions.shape, np.inf)
    age, tried = np.arange(len(first)) - first, 0
    for lag in _LAGS:
        rows = np.flatnonzero(age > tried)
        earlier, tried = np.maximum(rows - lag, first[rows]), lag
        span = (seconds[rows] - seconds[earlier])[:, None]
        slope = (positions[rows] - positions[earlier]) / span
        spread = (variances[rows] + variances[earlier]) / span**2
        spread += _straying(model, slope, span[:, 0])
        better = spread.sum(axis=1) < variance[rows].sum(axis=1)
        velocity[rows[better]], variance[rows[better]] = slope[better], spread[better]
    return velocity, variance


def _straying(model: Model, velocity: Floats, spans: Floats) -> Floats:
    """The mean square of what the mean velocity over each span differs from that at its end."""
    d, square = model.layout.dims, np.empty(velocity.shape)
    steps = np.ceil(_STEPS * np.log2(spans))
    for step in np.unique(steps):
        rows, span = steps == step, float(2 ** (step / _STEPS))
        start = np.pad(velocity[rows], ((0, 0), (d, 0)))
        known = Gaussian(*model.augment(start, np.zeros((len(start), 2 * d, 2 * d))))
        mean, cov = combine(IMM(model).coast(alike(known, model.log_prior), span))
        bend = mean[:, :d] - span * velocity[rows]
        square[rows] = (bend**2 + np.einsum("rii->ri", cov)[:, :d]) / span**2
    return square
