"""Which detections lie in a track's gate, and how likely each is there."""

import numpy as np

from ....kernels import compiled
from ..arrays import Floats, Ints, inverse_and_log_det, matvec
from ..filters.mixture import Mixture
from ..gates import GATE
from ..models.measurement import Observation
from ..pairs import Edges, near

MOST_IN_GATE = 16


def gated(
    mixture: Mixture,
    position: Floats,
    ids: Ints,
    scan: tuple[Ints, Observation],
    noise_scale: Floats | None,
) -> tuple[Edges, Floats]:
    """The detections in the gate of any of a track's modes, and the density of each over all."""
    (points, noise), d = scan[1].position(), position.shape[1]
    scale = np.ones(mixture.mean.shape[1]) if noise_scale is None else np.square(noise_scale)
    widest = noise.trace(0, -2, -1).max(initial=0)
    reach = gate_reach(mixture, position, widest * scale, GATE[d])
    i, j = edges = near(position, ids, points, scan[0], reach, MOST_IN_GATE)
    distance, density = gate_fit(mixture, edges, points, noise, scale)
    inside = distance < GATE[d]
    return Edges(i[inside], j[inside]), density[inside]


@compiled
def gate_reach(mixture: Mixture, position: Floats, noise: Floats, gate: float) -> Floats:
    """A radius about `position` that holds every mode's gate. `noise` is each mode's trace."""
    d = position.shape[1]
    spread = np.einsum("rmii->rm", mixture.cov[..., :d, :d]) + noise
    apart = np.linalg.norm(mixture.mean[..., :d] - position[:, None], axis=-1)
    return (np.sqrt(gate * spread) + apart).max(axis=1)


@compiled
def gate_fit(
    mixture: Mixture, edges: Edges, points: Floats, noise: Floats, scale: Floats
) -> tuple[Floats, Floats]:
    """Of each edge: the least squared distance in any mode, and the density over all modes.

    `noise` is (d, d) or (points, d, d), and `scale` multiplies it by mode.
    """
    (i, j), d = edges, points.shape[1]
    noise = np.broadcast_to(noise, (len(points), d, d))[j, None] * scale[:, None, None]
    inverse, log_det = inverse_and_log_det(mixture.cov[i, :, :d, :d] + noise)
    miss = points[j, None] - mixture.mean[i, :, :d]
    distance = np.vecdot(miss, matvec(inverse, miss))
    density = np.exp(mixture.log_prob[i] - (distance + log_det) / 2).sum(axis=1)
    return distance.min(axis=1), density / (2 * np.pi) ** (d / 2)
