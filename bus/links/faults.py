"""What can go wrong on a link, and the seeded chance that decides it."""

import hashlib
import struct
from dataclasses import dataclass
from typing import NamedTuple

from ..clock import NEVER, SECOND


@dataclass(frozen=True)
class LinkFault:
    """One named fault, active from `start` up to but not including `end`. Times are in ns."""

    name: str
    start: int = 0
    end: int = NEVER
    loss: float = 0.0
    burst: float | None = None  # mean number of messages lost in a row
    outage: bool = False
    delay: int = 0
    jitter: int = 0
    duplicate: float = 0.0
    corrupt: float = 0.0
    max_messages: float | None = None  # per second
    max_bytes: float | None = None  # per second
    queue: int = 0
    drop_oldest: bool = True

    @property
    def random(self) -> bool:
        return bool(self.jitter) or any(
            0 < p < 1 for p in (self.loss, self.duplicate, self.corrupt)
        )

    def spacing(self, size: int) -> int:
        """How long a message of `size` bytes keeps the next one waiting under the caps."""
        by_count = 1 / self.max_messages if self.max_messages else 0.0
        by_size = size / self.max_bytes if self.max_bytes else 0.0
        return round(max(by_count, by_size) * SECOND)

    def loss_after(self, lost: bool | None) -> float:
        """The chance of losing a message, given the fate of the one before.

        Bursts follow a Gilbert–Elliott chain that loses everything in its bad state and nothing
        in its good one, with the rates that give `loss` in the long run.
        """
        if self.burst is None or lost is None or self.loss == 1:
            return self.loss
        return 1 - 1 / self.burst if lost else self.loss / (1 - self.loss) / self.burst


class Dice(NamedTuple):
    """Uniform numbers for one message. Each has one use, so no fault disturbs another."""

    loss: float
    duplicate: float
    jitter: tuple[float, float]  # for the message and for its copy
    corrupt: tuple[float, float]
    bit: float


def roll(key: bytes, index: int) -> Dice:
    """The dice of the `index`-th message. A hash has no state to lose when a process is killed."""
    digest = hashlib.blake2b(key + index.to_bytes(8, "little"), digest_size=28).digest()
    u = [word / 2**32 for word in struct.unpack("<7I", digest)]
    return Dice(u[0], u[1], (u[2], u[3]), (u[4], u[5]), u[6])
