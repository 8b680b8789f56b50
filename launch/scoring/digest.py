"""A fingerprint of tracks. It is a sum over rows, so how they were batched makes no difference."""

import functools
import hashlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...nodes.maths.models.noise import scrambled


def digest_of(*columns: NDArray[Any]) -> int:
    """Of every bit of these arrays, which have the same rows and eight bytes to an element."""
    mixed = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        bits = column.reshape(len(mixed), math.prod(column.shape[1:])).view(np.uint64)
        mixed = scrambled(mixed + np.einsum("rk,k->r", bits, _weights(bits.shape[1])))
    return int(mixed.sum())


def hex_digest(sums: Iterable[int]) -> str:
    """Of each estimator's sum, in order."""
    return hashlib.sha256(repr([total % 2**64 for total in sums]).encode()).hexdigest()


@functools.cache
def _weights(count: int) -> NDArray[np.uint64]:
    """They are odd, so a change in any one element changes the sum."""
    return scrambled(np.arange(1, count + 1, dtype=np.uint64)) | np.uint64(1)
