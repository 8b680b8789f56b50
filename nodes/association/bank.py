"""A tracker's tracks, and what it takes to keep them."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arrays import Ints, put, stack, take
from ..filters.imm import Filter
from ..filters.mixture import Gaussian
from ..models.measurement import Observation


class Scan(NamedTuple):
    sensor: int
    ids: Ints
    seen: Observation


class Bank(NamedTuple):
    """One row per track, in the order of `ids`."""

    time: int
    ids: Ints
    state: Any  # the filter's
    hits: Ints  # bit k is set if the k-th newest scan updated the row
    born: Ints
    seen: Ints  # when the row was last updated


class Keeper(Protocol):
    """Starts, updates and ends tracks, as pure functions on a record with a `time`."""

    def step(self, before: Any, time: int, scans: Sequence[Scan]) -> Any:
        """The record after `scans`, all taken at `time`. None stands for no tracks yet."""
        ...

    def confirmed(self, record: Any) -> Bank: ...


def start(filter: Filter, time: int, ids: Ints, seen: Observation, velocity_sigma: float) -> Bank:
    """New tracks, each from one point."""
    first = Gaussian(*filter.model.widen(*seen.position(), velocity_sigma))
    now = np.full(len(ids), time)
    return Bank(time, ids, filter.start(first, seen), np.ones(len(ids), np.int64), now, now)


def updated(bank: Bank, rows: Ints, state: Any) -> Bank:
    """`bank` after a scan that brought `rows` to `state` and missed the rest."""
    hits = bank.hits << 1
    hits[rows] |= 1
    return bank._replace(
        state=put(bank.state, rows, state), hits=hits, seen=put(bank.seen, rows, bank.time)
    )


def joined(bank: Bank | None, new: Bank) -> Bank:
    if bank is None:
        return new
    both = stack([bank, new])
    return take(both, np.argsort(both.ids))
