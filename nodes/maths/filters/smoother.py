"""Fixed-interval smoothing of an IMM's estimates.

The survey does not cover it. Going backwards, what the future says of each mode is that mode's
smoothed estimate divided by its prediction. Each pair of successive modes takes that in, which
weighs the pair, and carries it back by a Rauch–Tung–Striebel step. The pairs are then merged to one
Gaussian per mode. With one mode this is the Rauch–Tung–Striebel smoother.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, log_of, matvec, normalised, put, squared_distance, symmetric, take
from ..models.model import Model
from . import imm, increments
from .mixture import Gaussian, Mixture, alike, combine, merge

# Hindsight moves an estimate by less than its own spread. One that moves by this many sigmas is of
# a filter that the model does not describe, and would grow with every step back.
_RUNAWAY = 30.0


def smooth(
    model: Model, seconds: Sequence[float], filtered: Sequence[Mixture], counters: Counter[str]
) -> list[Mixture]:
    """The estimates at `seconds` given all scans, by a pass from the last to the first."""
    smoothed = list(filtered)
    for k in reversed(range(len(filtered) - 1)):
        back = _step_back(model, filtered[k], smoothed[k + 1], seconds[k + 1] - seconds[k])
        mean, cov = combine(filtered[k])
        moved = squared_distance(back.mean - mean[:, None], cov[:, None] + filtered[k].cov)
        sound = (moved < _RUNAWAY**2).all(axis=1)
        smoothed[k] = back if sound.all() else put(filtered[k], sound, take(back, sound))
        counters["unsmoothed"] += int((~sound).sum())
    return smoothed


def _step_back(model: Model, now: Mixture, later: Mixture, dt: float) -> Mixture:
    """Pairs are laid out with a row for each track and later mode, and a component for each now."""
    rows, M, n = now.mean.shape

    def paired(values: Floats, *shape: int) -> Floats:
        whole = np.broadcast_to(values, (rows * M, M, *shape)).reshape(rows, M, M, *shape)
        return whole.swapaxes(1, 2).reshape(rows * M, M, *shape)

    each = alike(Gaussian(now.mean.reshape(-1, n), now.cov.reshape(-1, n, n)), np.zeros(M))
    moved, F, Q = model.linearise(each.mean, dt, each.cov)
    moved, F, Q = paired(moved, n), paired(F, n, n), paired(Q, n, n)
    x, P = now.mean.repeat(M, axis=0), now.cov.repeat(M, axis=0)
    chance = (now.log_prob[:, None] + log_of(model.switching.over(dt)).T).reshape(rows * M, M)
    before = Mixture(moved, symmetric(F @ P @ F.mT) + Q, normalised(chance))
    after = increments.absorb(before, _future(later, imm.predict(model, now, dt)))

    gain = np.linalg.solve(before.cov, F @ P).mT
    keep = np.eye(n) - gain @ F
    mean = x + matvec(gain, after.mean - moved)
    cov = symmetric(keep @ P @ keep.mT + gain @ (Q + after.cov) @ gain.mT)
    joint = (after.log_prob.reshape(rows, M, M) + later.log_prob[..., None]).mT
    mean, cov = merge(
        np.exp(normalised(joint)).reshape(rows * M, 1, M), paired(mean, n), paired(cov, n, n)
    )
    log_prob = normalised(np.logaddexp.reduce(joint, axis=-1))
    return Mixture(mean.reshape(rows, M, n), cov.reshape(rows, M, n, n), log_prob)


def _future(smoothed: Mixture, predicted: Mixture) -> increments.Increment:
    """Merging can leave a mode wider than its prediction, which counts as knowing nothing."""
    n = smoothed.mean.shape[-1]
    new, old = (
        Gaussian(m.mean.reshape(-1, n), m.cov.reshape(-1, n, n)) for m in (smoothed, predicted)
    )
    return increments.gained_at_least_nothing(new, old)
