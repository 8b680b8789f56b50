"""One estimator's errors at one instant."""

import contextlib

import numpy as np

from ...bus.node import Batch
from ...nodes.maths.arrays import RUN_SHIFT, Floats, Ints, locate, squared_distance, take
from ...nodes.maths.filters.mixture import Gaussian
from ...nodes.maths.models.motion import ConstantVelocity, Layout
from ...nodes.maths.models.world import Truth
from ..assembly.plan import Plan
from . import gospa
from .tally import Tally

# A track lies near a target within this many cut-offs, or this many of its own RMS errors.
_NEAR = 3.0
ABSURD = 1e100  # beyond it a value counts as not finite, since sums of its squares may not be


class Scorer:
    """Labelled tracks are set against their own target, and others against the one assigned."""

    def __init__(self, plan: Plan, batch: Batch, estimator: str, tally: Tally) -> None:
        node, _ = plan.estimators()[estimator]
        self._dims, self._tally, self._labelled = plan.dims, tally, plan.labelled(node)
        self._sightline = plan.trackers[node].sightline if node in plan.trackers else None
        self._cutoff = None if self._sightline else plan.gospa_cutoff
        self._runs = batch.indices
        self._identities = gospa.Identities()
        self._instants = len(plan.grid)

    def score(self, instant: int, ids: Ints, estimate: Gaussian, truth: Truth) -> None:
        self._tally.targets += len(truth.ids)
        if self._cutoff is not None:
            pairs = self._many_targets(instant, ids, estimate, truth, self._cutoff)
            if not self._labelled:
                self._errors(instant, take(estimate, pairs.j), take(truth, pairs.i))
                return
        if ids.tobytes() != truth.ids.tobytes():
            rows, known = locate(ids, truth.ids)
            estimate, truth = take(estimate, known), take(truth, rows[known])
        self._errors(instant, estimate, truth)

    def _errors(self, instant: int, estimate: Gaussian, truth: Truth) -> None:
        runs, d, n = truth.ids >> RUN_SHIFT, self._dims, estimate.mean.shape[1]
        if self._sightline:  # angles have no position error, but can be over-confident
            image = self._sightline.image(truth.state, ConstantVelocity(Layout(d), 0.0))
            error = self._sightline.difference(estimate.mean, image[:, :n])
        else:
            error = estimate.mean - truth.state
        nees = _squared_distances(error, estimate.cov) / n
        if not (sound := np.abs(nees) < ABSURD).all():
            self._tally.non_finite += int((~sound).sum())
            runs, error, nees = runs[sound], error[sound], nees[sound]
        self._tally.matched += len(runs)
        self._tally.add("nees", instant, runs, nees)
        if not self._sightline:
            square = error**2
            self._tally.axes += square.sum(axis=0)
            self._tally.add("position_rmse", instant, runs, square[:, :d].sum(axis=1))
            self._tally.add("velocity_rmse", instant, runs, square[:, d:].sum(axis=1))

    def _many_targets(
        self, instant: int, ids: Ints, estimate: Gaussian, truth: Truth, cutoff: float
    ) -> gospa.Edges:
        d, runs = self._dims, np.array(self._runs)
        points = truth.state[:, :d], truth.ids, estimate.mean[:, :d], ids
        found = gospa.compare(*points, cutoff, self._runs)
        claimed = np.sqrt(np.abs(np.einsum("rii->r", estimate.cov[:, :d, :d])))
        beyond = gospa.just_beyond(*points, _NEAR * np.maximum(cutoff, claimed), found.pairs)
        self._tally.trimmed += len(beyond)
        self._tally.trimmed_square += float(beyond.sum())
        switched = self._identities.switches(truth.ids[found.pairs.i], ids[found.pairs.j])
        switches = np.bincount((switched >> RUN_SHIFT) - self._runs.start, minlength=len(runs))
        for figure, values in (
            ("gospa", found.gospa),
            ("gospa_localisation", found.localisation),
            ("gospa_missed", found.missed * cutoff**2 / 2),
            ("gospa_false", found.false * cutoff**2 / 2),
            ("false_tracks", found.false),
            ("switches", switches * float(self._instants)),  # so that the mean is a count per run
        ):
            self._tally.add(figure, instant, runs, values)
        self._tally.add("coverage", instant, runs, found.covered, found.targets)
        return found.pairs


def _squared_distances(error: Floats, cov: Floats) -> Floats:
    """NaN for a row whose covariance is singular."""
    with contextlib.suppress(np.linalg.LinAlgError):
        return squared_distance(error, cov)
    distances = np.full(len(error), np.nan)
    for row in range(len(error)):
        with contextlib.suppress(np.linalg.LinAlgError):
            distances[row] = squared_distance(error[row], cov[row])
    return distances
