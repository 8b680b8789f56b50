"""Random numbers that are a function of where they are used, not of what was drawn before.

A row's numbers depend on the seed, a name, the row's id and a counter, through the SplitMix64
finaliser. So a run is the same in any batch, and a restarted sensor resumes its own noise.
"""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....kernels import compiled
from ..arrays import Floats, Ints

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = ((30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)))
_BLOCK = 1024  # with few rows, this many numbers are worked out at once, for the counters to come


class Noise:
    """Random numbers that depend only on seed, name, row and counter."""

    def __init__(self, seed: int, *name: str) -> None:
        digest = hashlib.blake2b(repr((seed, *name)).encode(), digest_size=8).digest()
        self._key = int.from_bytes(digest, "little")
        self._blocks: dict[tuple[bool, int], tuple[bytes, int, Floats]] = {}

    def uniform(self, ids: Ints, counter: int, width: int) -> Floats:
        """(rows, width) numbers in (0, 1)."""
        return self._draw(False, ids, counter, width)

    def normal(self, ids: Ints, counter: int, width: int) -> Floats:
        """(rows, width) standard normals. A wider draw starts with a narrower one."""
        return self._draw(True, ids, counter, width)

    def choice(self, ids: Ints, counter: int, probabilities: Floats) -> Ints:
        """One index per row, by (options,) or (rows, options) probabilities."""
        return picked(self.uniform(ids, counter, 1)[:, 0], probabilities)

    def _draw(self, normal: bool, ids: Ints, counter: int, width: int) -> Floats:
        rows, first, block = self._blocks.get((normal, width), (None, 0, ()))
        if rows != ids.tobytes() or not first <= counter < first + len(block):
            count = max(1, _BLOCK // max(1, len(ids) * width))
            block = drawn(self._key, ids, counter, count, width, normal)
            block.flags.writeable = False
            self._blocks[normal, width] = ids.tobytes(), (first := counter), block
        return block[counter - first]


@compiled
def drawn(key: int, ids: Ints, counter: int, count: int, width: int, normal: bool) -> Floats:
    """(count, rows, width) numbers, for so many counters in a row."""
    counters = np.arange(counter, counter + count).astype(np.uint64) * _GOLDEN + np.uint64(key)
    keys = scrambled(scrambled(counters)[:, None] + ids.astype(np.uint64) * _GOLDEN)
    places = np.arange(1, width * (1 + normal) + 1, dtype=np.uint64) * _GOLDEN
    u = ((scrambled(keys[..., None] + places) >> 12) + 0.5) / 2**52
    return np.sqrt(-2 * np.log(u[..., ::2])) * np.cos(2 * np.pi * u[..., 1::2]) if normal else u


@compiled
def picked(chance: Floats, probabilities: Floats) -> Ints:
    """The option that each uniform number falls on."""
    return (chance[:, None] > probabilities[..., :-1].cumsum(axis=-1)).sum(axis=1)


def scrambled(z: NDArray[Any]) -> NDArray[Any]:
    """SplitMix64's finaliser, which spreads each bit of an unsigned integer over all 64."""
    for shift, factor in _ROUNDS:
        z = (z ^ (z >> shift)) * factor
    return z ^ (z >> 31)
