"""Random numbers that are a function of where they are used, not of what was drawn before.

A row's numbers depend on the seed, a name, the row's id and a counter, through the SplitMix64
finaliser. So a run is the same in any batch, and a restarted sensor resumes its own noise.
"""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = ((30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)))


class Noise:
    def __init__(self, seed: int, *name: str) -> None:
        self._key = repr((seed, *name)).encode()

    def uniform(self, ids: Ints, counter: int, width: int) -> Floats:
        """(rows, width) numbers in (0, 1)."""
        digest = hashlib.blake2b(b"%b%d" % (self._key, counter), digest_size=8).digest()
        rows = _scramble(ids.astype(np.uint64) * _GOLDEN + np.frombuffer(digest, "<u8"))
        words = _scramble(rows[:, None] + np.arange(1, width + 1, dtype=np.uint64) * _GOLDEN)
        return ((words >> 12) + 0.5) / 2**52

    def normal(self, ids: Ints, counter: int, width: int) -> Floats:
        """(rows, width) standard normals. A wider draw starts with a narrower one."""
        u = self.uniform(ids, counter, 2 * width)
        return np.sqrt(-2 * np.log(u[:, ::2])) * np.cos(2 * np.pi * u[:, 1::2])

    def choice(self, ids: Ints, counter: int, probabilities: Floats) -> Ints:
        """One index per row, by (options,) or (rows, options) probabilities."""
        edges = np.cumsum(probabilities, axis=-1)[..., :-1]
        return (self.uniform(ids, counter, 1) > edges).sum(axis=1)


def _scramble(z: NDArray[Any]) -> NDArray[Any]:
    for shift, factor in _ROUNDS:
        z = (z ^ (z >> shift)) * factor
    return z ^ (z >> 31)
