"""The generalised optimal sub-pattern assignment metric, with p = 2 and alpha = 2.

Rahmathullah, García-Fernández and Svensson define it. Its square is the sum of the squared errors
of assigned tracks, and of half the squared cut-off for each missed target and each false track.
"""

from typing import NamedTuple

import numpy as np

from ...nodes.maths.arrays import RUN_SHIFT, Bools, Floats, Ints, distinct, take
from ...nodes.maths.pairs import Edges, assign, near


class Comparison(NamedTuple):
    """`pairs` joins targets (i) to tracks (j), of the `edges` within the cut-off.

    The rest have one value for each run.
    """

    pairs: Edges
    edges: Edges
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
    targets, covered = per_run(truth_ids), per_run(truth_ids[distinct(edges.i)])
    missed, false = targets - paired, per_run(track_ids) - paired
    gospa = np.sqrt(localisation + cutoff**2 / 2 * (missed + false))
    return Comparison(pairs, edges, localisation, missed, false, covered, targets, gospa)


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

    def switched(self, targets: Ints, tracks: Ints) -> Bools:
        """Of pairs in order of time: whether the target last had another track."""
        known = len(self._targets)
        targets, tracks = np.append(self._targets, targets), np.append(self._tracks, tracks)
        order = np.argsort(targets, kind="stable")
        targets, tracks = targets[order], tracks[order]
        again = targets[1:] == targets[:-1]
        switched = np.zeros(len(order), bool)
        switched[order[1:]] = again & (tracks[1:] != tracks[:-1])
        newest = np.append(~again, True)[: len(order)]
        self._targets, self._tracks = targets[newest], tracks[newest]
        return switched[known:]
