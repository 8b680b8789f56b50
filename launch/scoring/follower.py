"""One estimator through one batch: its newest tracks, predicted to each scored instant."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...bus.clock import SECOND, to_seconds
from ...bus.protocol.messages import Tracks
from ...nodes.maths.arrays import RUN_SHIFT, Floats, Ints, take
from ...nodes.maths.filters.mixture import Gaussian, Mixture, combine
from ...nodes.maths.models.world import Truth
from ..assembly.plan import Plan
from .scorer import ABSURD, Scorer, Witness
from .tally import Block, Tally

# Scoring costs by the call, so instants wait until they make a block: one that fits the cache.
_MOST_ROWS, _MOST_INSTANTS = 4096, 256


class _Instant(NamedTuple):
    ids: Ints
    mean: Floats
    cov: Floats
    log_prob: Floats
    age: float  # NaN if there is no estimate yet
    truth: Truth


class Follower:
    """`truth` gives that of a scored instant. A message counts up to `grace` after its instant."""

    def __init__(
        self,
        plan: Plan,
        name: str,
        tally: Tally,
        truth: Callable[[int], Truth],
        grace: int,
        witness: Witness | None = None,
    ) -> None:
        self._grid, self._tally, self._truth, self._grace = plan.grid, tally, truth, grace
        node, model = plan.estimators()[name]
        self._filter, self._labelled = plan.filter_of(node), plan.labelled(node)
        self._scorer = Scorer(plan, node, tally, witness) if plan.spec.targets else None
        self._shown, n = 2 * model.layout.dims, model.layout.size
        self._nothing = np.empty((0, n)), np.empty((0, n, n)), np.empty((0, model.modes))
        self._held: Tracks | None = None
        self._coasted: tuple[int, Mixture] | None = None
        self._waiting: list[_Instant] = []
        self._rows = self.next = 0

    def hear(self, sent: int, tracks: Tracks) -> None:
        self.score_before(min(sent, max(sent - self._grace, tracks.time)))
        self._held, self._coasted = tracks, None
        self._tally.messages += 1

    def score_before(self, horizon: int) -> None:
        while self.next < len(self._grid) and (time := self._grid[self.next]) < horizon:
            instant = self._instant(time, self._truth(self.next))
            self._waiting.append(instant)
            self._rows += len(instant.ids) + len(instant.truth.ids)
            self.next += 1
            if self._rows >= 2 * _MOST_ROWS or len(self._waiting) == _MOST_INSTANTS:
                self.flush()

    def flush(self) -> None:
        """Enter the waiting instants in the tally."""
        waiting, self._waiting, self._rows = self._waiting, [], 0
        if not waiting:
            return
        tally, n = self._tally, self._shown
        block = Block(range(self.next - len(waiting), self.next), len(tally.runs))
        ids, *parts, ages, truths = zip(*waiting, strict=True)
        ids, (mean, cov, log_prob) = self._by_cell(ids), map(np.concatenate, parts)
        estimate, modes = Gaussian(mean[:, :n], cov[:, :n, :n]), np.exp(log_prob)
        size = np.einsum("ri->r", np.abs(mean)) + np.einsum("rij->r", np.abs(cov))
        if not (sound := size < ABSURD).all():
            tally.non_finite += int((~sound).sum())
            ids, estimate, modes = ids[sound], take(estimate, sound), modes[sound]
        tally.note(block, np.array(self._grid[block.span]), ids, estimate, modes)
        self._note_ages(block, ids, np.array(ages))
        if self._scorer:
            true_ids, states = zip(*truths, strict=True)
            self._scorer.score(
                block, ids, estimate, Truth(self._by_cell(true_ids), np.vstack(states))
            )

    def _instant(self, time: int, truth: Truth) -> _Instant:
        if (held := self._held) is None:
            return _Instant(truth.ids[:0], *self._nothing, np.nan, truth)
        since, mixture = self._coasted or (held.time, Mixture(held.mean, held.cov, held.log_prob))
        if since != time:
            mixture = self._filter.coast(mixture, to_seconds(time - since))
        if since < time:
            self._coasted = time, mixture
        age = (time - held.time) / SECOND
        return _Instant(held.ids, *combine(mixture), mixture.log_prob, age, truth)

    def _by_cell(self, ids: Sequence[Ints]) -> Ints:
        runs = self._tally.runs
        shifts = np.arange(len(ids)) * len(runs) - runs.start << RUN_SHIFT
        return np.concatenate(ids) + shifts.repeat(list(map(len, ids)))

    def _note_ages(self, block: Block, ids: Ints, ages: Floats) -> None:
        """Among clutter, saying that there are no targets is an estimate too."""
        tally, available = self._tally, block.runs * ~np.isnan(ages)
        if self._labelled:
            available = np.count_nonzero(block.sums(ids >> RUN_SHIFT), axis=1)
        ages = np.nan_to_num(ages)
        tally.asked[block.span] += block.runs
        tally.available[block.span] += available
        tally.age[block.span] += available * ages
        tally.oldest = max(tally.oldest, float(ages.max()))
