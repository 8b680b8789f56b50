"""An estimator's newest tracks of each run, and their prediction."""

from typing import NamedTuple

import numpy as np

from ...bus.clock import NEVER, to_seconds
from ...bus.protocol.messages import Tracks
from ...nodes.maths.arrays import RUN_SHIFT, Bools, Floats, Ints, stack, take
from ...nodes.maths.filters.filter import Filter
from ...nodes.maths.filters.mixture import Mixture, combine, per_mode


class Rows(NamedTuple):
    """Tracks, each as one Gaussian with its mode probabilities."""

    ids: Ints
    mean: Floats
    cov: Floats
    log_prob: Floats


class _Piece(NamedTuple):
    """Tracks that stand at one time."""

    time: int
    ids: Ints
    mixture: Mixture


class Held:
    """`stamps` are the times of each run's estimate, or `NEVER`. Times are asked for in order."""

    def __init__(self, filter: Filter, runs: range, size: int, modes: int) -> None:
        self._filter, self._first = filter, runs.start
        shapes = (0, size), (0, size, size), (0, modes)
        self._nothing = Rows(np.empty(0, np.int64), *map(np.empty, shapes))
        self._pieces: list[_Piece] = []
        self.stamps = np.full(len(runs), NEVER)

    def hear(self, tracks: Tracks, runs: Bools | None) -> None:
        """They are all the tracks of these `runs`, by default of every run."""
        new = _Piece(tracks.time, tracks.ids, Mixture(tracks.mean, tracks.cov, tracks.log_prob))
        if runs is None:
            self._pieces, self.stamps = [new], np.full(len(self.stamps), tracks.time)
            return
        older = (take(old, ~runs[(old.ids >> RUN_SHIFT) - self._first]) for old in self._pieces)
        self._pieces = [*(piece for piece in older if len(piece.ids)), new]
        self.stamps = np.where(runs, tracks.time, self.stamps)

    def at(self, time: int) -> Rows:
        """In no order. What has been predicted goes on from here the next time."""
        if len(self._pieces) > 1:
            self._pieces = _by_time(self._pieces, time)
        found = []
        for index, (since, ids, mixture) in enumerate(self._pieces):
            if since != time:
                mixture = self._filter.coast(mixture, to_seconds(time - since))
            if since < time:
                self._pieces[index] = _Piece(time, ids, mixture)
            found.append(Rows(ids, *combine(mixture), mixture.log_prob))
        if len(found) < 2:
            return found[0] if found else self._nothing
        return stack(found)


def _by_time(pieces: list[_Piece], time: int) -> list[_Piece]:
    """With those that are to be predicted from the same time as one."""
    times = dict.fromkeys(piece.time for piece in pieces if piece.time < time)
    joined = [
        stack([p._replace(mixture=per_mode(p.mixture)) for p in pieces if p.time == since])
        for since in times
    ]
    return joined + [piece for piece in pieces if piece.time >= time]
