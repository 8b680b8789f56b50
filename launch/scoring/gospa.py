"""The generalised optimal sub-pattern assignment metric, with p = 2 and alpha = 2.

Rahmathullah, García-Fernández and Svensson define it. Its square is the sum of the squared errors
of assigned tracks, and of half the squared cut-off for each missed target and each false track.
"""

from typing import NamedTuple

import numpy as np

from ...nodes.maths.arrays import RUN_SHIFT, Floats, Ints, take
from ...nodes.maths.association.pairs import Edges, assign, near


class Comparison(NamedTuple):
    """`pairs` joins targets (i) to tracks (j). The rest have one value for each run."""

    pairs: Edges
    localisation: Floats  # summed squared errors
    missed: Floats  # counts
    false: Floats
    covered: Floats  # targets with any track within the cut-off
    targets: Floats
    gospa: Floats


def compare(
    truth: Floats, truth_ids: Ints, tracks: Floats, track_ids: Ints, cutoff: float, runs: range
) -> Comparison:
    """Assign tracks to true targets, run by run, and give GOSPA with its parts."""

    def per_run(ids: Ints, values: Floats | None = None) -> Floats:
        return np.bincount((ids >> RUN_SHIFT) - runs.start, values, len(runs)).astype(float)

    edges = near(truth, truth_ids, tracks, track_ids, cutoff)
    square = np.square(truth[edges.i] - tracks[edges.j]).sum(axis=1)
    chosen = assign(edges, cutoff**2 - square)
    pairs = take(edges, chosen)
    localisation, paired = per_run(truth_ids[pairs.i], square[chosen]), per_run(truth_ids[pairs.i])
    targets, covered = per_run(truth_ids), per_run(truth_ids[np.unique(edges.i)])
    missed, false = targets - paired, per_run(track_ids) - paired
    gospa = np.sqrt(localisation + cutoff**2 / 2 * (missed + false))
    return Comparison(pairs, localisation, missed, false, covered, targets, gospa)


def just_beyond(
    truth: Floats, truth_ids: Ints, tracks: Floats, track_ids: Ints, reach: Floats, pairs: Edges
) -> Floats:
    """The squared distances from unassigned tracks to unassigned targets within their `reach`.

    Each track takes its nearest such target, and each target counts once.
    """
    if len(pairs.i) in (len(truth), len(tracks)):
        return np.empty(0)
    i, j = np.delete(np.arange(len(truth)), pairs.i), np.delete(np.arange(len(tracks)), pairs.j)
    spare, missed = near(tracks[j], track_ids[j], truth[i], truth_ids[i], reach[j], most=1)
    square = np.square(tracks[j[spare]] - truth[i[missed]]).sum(axis=1)
    order = np.argsort(square)
    return square[order[np.unique(missed[order], return_index=True)[1]]]


class Identities:
    """Remembers which track last stood for each target."""

    def __init__(self) -> None:
        self._targets = self._tracks = np.empty(0, np.int64)

    def switches(self, targets: Ints, tracks: Ints) -> Ints:
        """Those of `targets` whose track is not the one that they last had."""
        _, now, then = np.intersect1d(targets, self._targets, return_indices=True)
        switched = targets[now[tracks[now] != self._tracks[then]]]
        self._targets, newest = np.unique(np.append(targets, self._targets), return_index=True)
        self._tracks = np.append(tracks, self._tracks)[newest]
        return switched
