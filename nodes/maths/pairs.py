"""Sparse pairings between two sets of points, for all runs of a batch at once.

A candidate pairing is an edge (i, j). Edges never cross runs, so one call serves them all, and the
cost grows with the number of edges, not with the product of the sets.
"""

from typing import Any, NamedTuple

import numpy as np

from ...kernels import compiled
from .arrays import RUN_SHIFT, Bools, Floats, Ints

_RUNS_APART = 1e15  # along one more axis
_CHUNK = 96  # edges in one dense assignment, unless a single cluster has more


class Edges(NamedTuple):
    """Candidate pairs: row `i[k]` of one set with row `j[k]` of the other."""

    i: Ints
    j: Ints


def near(
    a: Floats, a_ids: Ints, b: Floats, b_ids: Ints, radius: Floats | float, most: int | None = None
) -> Edges:
    """For each point of `a`, the `most` nearest points of `b` in its run and within its radius."""
    radii = radius if isinstance(radius, np.ndarray) else np.full(len(a), radius)
    runs = a_ids >> RUN_SHIFT, b_ids >> RUN_SHIFT
    return Edges(*nearest_within(a, runs[0], b, runs[1], radii, most or len(b) + 1))


@compiled
def nearest_within(
    a: Floats, a_runs: Ints, b: Floats, b_runs: Ints, radius: Floats, most: int
) -> tuple[Ints, Ints]:
    """`near`, in order of the rows of `a`, and then of distance."""
    from scipy.spatial import KDTree  # scenarios with labels never pay for this import

    if not (len(a) and len(b)):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    a, b = (np.column_stack([p, runs * _RUNS_APART]) for p, runs in ((a, a_runs), (b, b_runs)))
    tree, radii = KDTree(b), np.minimum(radius, _RUNS_APART / 2)
    counts = np.asarray(tree.query_ball_point(a, radii, return_length=True))
    counts, some = np.minimum(counts, most), np.flatnonzero(counts)
    ranks: Any = np.arange(max(1, counts.max()))
    _, nearest = tree.query(
        a[some], ranks + 1, distance_upper_bound=np.nextafter(radii.max(), np.inf) + 1e-9
    )
    rows, columns = np.nonzero(ranks < counts[some, None])
    return some[rows], np.asarray(nearest)[rows, columns]


def clusters(edges: Edges) -> Ints:
    """A label for each edge, shared by the edges that compete with it, however indirectly."""
    offset = edges.i.max(initial=0) + 1
    return components(edges.i, edges.j + offset, offset + edges.j.max(initial=0) + 1)[edges.i]


@compiled
def components(i: Ints, j: Ints, size: int | np.integer) -> Ints:
    """A label for each of `size` points, shared by those that the edges (i, j) connect."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(i), bool), (i, j)), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(np.int64)


@compiled
def assign(edges: Edges, gain: Floats) -> Bools:
    """The edges of the pairing with the greatest total gain. A point may stay single, for none."""
    from scipy.optimize import linear_sum_assignment

    chosen = gain > 0
    if not chosen.any():
        return chosen
    rivals = sum(np.bincount(side, chosen)[side] for side in edges)
    contested = np.flatnonzero(chosen & (rivals > 2))
    labels = clusters(Edges(edges.i[contested], edges.j[contested]))
    contested, labels = contested[np.argsort(labels, kind="stable")], np.sort(labels)
    chunk = np.searchsorted(labels, labels) // _CHUNK
    for part in np.split(contested, np.flatnonzero(np.diff(chunk)) + 1) if len(contested) else ():
        i, j = (np.unique(side[part], return_inverse=True)[1] for side in edges)
        matrix = np.zeros((i.max() + 1, j.max() + 1))
        matrix[i, j] = gain[part]
        taken = np.zeros(matrix.shape, bool)
        taken[linear_sum_assignment(matrix, maximize=True)] = True
        chosen[part] = taken[i, j]
    return chosen
