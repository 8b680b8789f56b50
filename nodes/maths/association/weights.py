"""The chance that each gated detection is its track's.

`odds` holds, for each edge from a track i to a detection j, the likelihood of that pairing against
that of the track being missed and the detection being clutter.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..pairs import Edges, assign, clusters

_MOST_EVENTS = 20_000  # combinations that are worth enumerating, in one cluster
_MOST_SWEEPS = 100
_TOLERANCE = 1e-10


def nearest(edges: Edges, odds: Floats) -> Floats:
    """Global nearest neighbour: all of the chance goes to the best joint pairing.

    A young track is probably not real, so its odds are low; it still gets a detection that no
    other track wants, or it could never grow.
    """
    return assign(edges, np.log1p(odds)).astype(float)


def pda(edges: Edges, odds: Floats) -> Floats:
    """Each track by itself, as if the others' detections were clutter."""
    return odds / (1 + np.bincount(edges.i, odds)[edges.i])


def jpda(edges: Edges, odds: Floats) -> Floats:
    """The marginals over all joint pairings.

    Belief propagation is exact where tracks and detections form no loop. Clusters with loops are
    enumerated if they are small. Larger ones keep its approximation, whose cost is bounded.
    """
    weights, labels = _propagate(edges, odds), clusters(edges)
    sizes = np.bincount(labels)
    points = sum(
        np.bincount(labels[np.unique(side, return_index=True)[1]], minlength=len(sizes))
        for side in edges
    )
    order, ends = np.argsort(labels, kind="stable"), np.cumsum(sizes)
    for label in np.flatnonzero((sizes >= points) & (sizes > 0)):
        part = order[ends[label] - sizes[label] : ends[label]]
        options = [part[edges.i[part] == track] for track in np.unique(edges.i[part])]
        if sum(np.log(len(own) + 1) for own in options) <= np.log(_MOST_EVENTS):
            weights[part] = _enumerate(options, edges, odds, part)
    return weights


def _propagate(edges: Edges, odds: Floats) -> Floats:
    """Williams and Lau's messages between tracks and detections."""
    free = np.ones(len(odds))
    for _ in range(_MOST_SWEEPS):
        claim = odds / _rivals(edges.i, odds * free)
        free, before = 1 / _rivals(edges.j, claim), free
        if np.abs(free / before - 1).max(initial=0) < _TOLERANCE:
            break
    return pda(edges, odds * free)


def _rivals(point: Ints, values: Floats) -> Floats:
    """One, plus the values of the other edges at each edge's point."""
    return 1 + np.maximum(np.bincount(point, values)[point] - values, 0)


def _enumerate(options: list[Ints], edges: Edges, odds: Floats, part: Ints) -> Floats:
    """An event gives each track one of its edges, or -1 for a miss."""
    grids = np.meshgrid(*([-1, *own] for own in options))
    events = np.column_stack([grid.ravel() for grid in grids])
    missed = events < 0
    used = np.sort(np.where(missed, -1 - np.arange(len(options)), edges.j[events]), axis=1)
    log_odds = np.where(missed, 0, np.log(odds[events])).sum(axis=1)
    log_odds[(np.diff(used, axis=1) == 0).any(axis=1)] = -np.inf
    chance = np.exp(log_odds - log_odds.max())
    return chance @ (events[..., None] == part).any(axis=1) / chance.sum()


class Association(NamedTuple):
    """A way to share detections out among tracks."""

    weights: Callable[[Edges, Floats], Floats]
    hard: bool = False  # each update uses one detection or none
    knows_rivals: bool = True


BY_LABEL = "labels"  # the name for needing none of these
METHODS = {
    "gnn": Association(nearest, hard=True),
    "pda": Association(pda, knows_rivals=False),
    "jpda": Association(jpda),
}
