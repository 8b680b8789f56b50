"""Rotations by yaw, pitch and roll."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats


def rotation(angles: ArrayLike) -> Floats:
    """Rz(yaw) Ry(pitch) Rx(roll), for (..., 3) angles.

    Kowalski and others print it, as their equation 7, with a term missing from four elements.
    """
    angles = np.asarray(angles, float)
    whole = np.eye(3)
    for k, (i, j) in enumerate(((0, 1), (2, 0), (1, 2))):
        turn = np.zeros((*angles.shape, 3)) + np.eye(3)
        turn[..., i, i] = turn[..., j, j] = np.cos(angles[..., k])
        turn[..., j, i], turn[..., i, j] = np.sin(angles[..., k]), -np.sin(angles[..., k])
        whole = whole @ turn
    return whole
