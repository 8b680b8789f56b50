"""The launcher's own node, which hears every estimator and alone holds the truth beside them.

An instant is scored by the newest estimate that had been sent by its end, predicted to it. That
is known once a later estimate arrives, or the batch ends.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...bus.clock import NEVER, to_seconds
from ...bus.node import Batch, Step
from ...bus.protocol.messages import Biases, Measurements, Message, Tracks
from ...nodes.maths.arrays import RUN_SHIFT, Ints, take
from ...nodes.maths.filters.mixture import Gaussian, Mixture, combine
from ...nodes.maths.models.world import Truth
from ..assembly.plan import SMOOTHED, Plan
from .biases import BiasFollower, BiasTally
from .hindsight import Past
from .history import History, Spool
from .scene import Scene
from .scorer import ABSURD, Scorer
from .tally import Tally


class Scores:
    """The tallies of a whole run."""

    def __init__(self, plan: Plan) -> None:
        spool, sizes = Spool(), (len(plan.grid), plan.spec.runs, plan.dims)
        self.tallies = {
            name: Tally(*sizes, model.modes, History(spool, 2 * model.layout.dims, with_cov=True))
            for name, (_, model) in plan.estimators().items()
        }
        self.biases = {name: BiasTally(plan, name) for name in plan.spec.registrations}
        self.truth = History(spool, 2 * plan.dims, with_cov=False)
        self.scene = Scene(plan)


class Observer:
    """Follows every estimator through one batch, and adds to `scores`."""

    def __init__(
        self,
        plan: Plan,
        batch: Batch,
        scores: Scores,
        truth: Callable[[int], Truth],
        real_time: bool,
    ) -> None:
        """In real time an instant lasts half a period, so that the work it causes counts for it."""
        shortest = min(plan.grid.step, *(tracker.interval for tracker in plan.trackers.values()))
        grace = shortest // 2 if real_time else 0
        self.counters = Counter[str]()
        self._grid, self._truth, self._scores = plan.grid, truth, scores
        self._truths: dict[int, Truth] = {}
        self._known = 0
        self._followers: Mapping[tuple[str, str], _Follower] = {
            (node, name): _Follower(plan, batch, name, scores.tallies[name], self._truth_at, grace)
            for name, (node, _) in plan.estimators().items()
        }
        self._registrars = {n: BiasFollower(plan, batch, n, t) for n, t in scores.biases.items()}
        self._models = {name: tracker.filter.model for name, tracker in plan.trackers.items()}
        self._pasts = {name: Past() for name, table in plan.spec.trackers.items() if table.smooth}
        smoothed = {(name, name + SMOOTHED) for name in self._pasts}
        self._live = [follower for key, follower in self._followers.items() if key not in smoothed]
        # In virtual time nothing that was sent earlier is still to come. But a registration's
        # scans may be of earlier instants, and need their truth.
        self._in_order = not (real_time or self._registrars)

    def step(self, now: int, inbox: Sequence[Message]) -> Step:
        if inbox and self._in_order:
            self._score_together(self._live, min(message.sent for message in inbox))
        for message in inbox:
            body = message.body
            if isinstance(body, Biases):
                self._registrars[message.source].hear(body)
            elif isinstance(body, Measurements):
                self._registrars[message.source].hear_scan(body, self._truth_if_kept)
            elif isinstance(body, Tracks):
                if follower := self._followers.get((message.source, body.estimator)):
                    follower.hear(message.sent, body)
                    if message.source in self._pasts:
                        self._pasts[message.source].add(message.incarnation, body)
                else:
                    self.counters["unknown_estimator"] += 1
        self._forget_truth()
        return Step()

    def close(self, end: int = NEVER) -> None:
        """Score what is left, up to and including `end`."""
        for name, past in self._pasts.items():
            for tracks in past.smoothed(self._models[name], self._grid):
                self._followers[name, name + SMOOTHED].hear(tracks.time, tracks)
        self._score_together(list(self._followers.values()), end + 1)
        for registrar in self._registrars.values():
            registrar.close(end)

    def _score_together(self, followers: Sequence["_Follower"], horizon: int) -> None:
        """Instant by instant, so that a long silence does not pile up the truth."""
        for time in self._grid[min(follower.next for follower in followers) :]:
            if time >= horizon:
                break
            for follower in followers:
                follower.score_before(time + 1)
            self._forget_truth()

    def _forget_truth(self) -> None:
        passed = min(follower.next for follower in self._followers.values())
        while self._truths and (oldest := next(iter(self._truths))) < passed:
            del self._truths[oldest]

    def _truth_if_kept(self, instant: int) -> Truth | None:
        return self._truth_at(instant) if instant >= self._known else self._truths.get(instant)

    def _truth_at(self, instant: int) -> Truth:
        """Truth is worked out once, in order, and kept until every estimator has passed it."""
        while self._known <= instant:
            time = self._grid[self._known]
            truth = self._truths[self._known] = self._truth(time)
            self._scores.truth.add(time, *truth)
            self._scores.scene.add(self._known, truth)
            self._known += 1
        return self._truths[instant]


class _Follower:
    def __init__(
        self,
        plan: Plan,
        batch: Batch,
        name: str,
        tally: Tally,
        truth: Callable[[int], Truth],
        grace: int,
    ) -> None:
        self._grid, self._tally, self._truth, self._grace = plan.grid, tally, truth, grace
        node, self._model = plan.estimators()[name]
        self._filter = plan.filter_of(node)
        self._scorer = Scorer(plan, batch, name, tally) if plan.spec.targets else None
        # Among clutter, saying that there are no targets is an estimate too.
        self._runs, self._always_available = batch.runs, 0 if plan.labelled(node) else batch.runs
        self._held: Tracks | None = None
        self._coasted: tuple[int, Mixture] | None = None
        self.next = 0

    def hear(self, sent: int, tracks: Tracks) -> None:
        self.score_before(min(sent, max(sent - self._grace, tracks.time)))
        self._held, self._coasted = tracks, None
        self._tally.messages += 1

    def score_before(self, horizon: int) -> None:
        n = 2 * self._model.layout.dims
        while self.next < len(self._grid) and (time := self._grid[self.next]) < horizon:
            truth = self._truth(self.next)
            if self._held is None:
                ids, estimate = truth.ids[:0], Gaussian(np.empty((0, n)), np.empty((0, n, n)))
            else:
                ids, estimate = self._estimate(time, self._held, n)
            if self._scorer:
                self._scorer.score(self.next, ids, estimate, truth)
            self._tally.asked[self.next] += self._runs
            self.next += 1

    def _estimate(self, time: int, held: Tracks, n: int) -> tuple[Ints, Gaussian]:
        """The held tracks' ids, and positions and velocities at `time`, entered in the tally."""
        since, mixture = self._coasted or (held.time, Mixture(held.mean, held.cov, held.log_prob))
        if since != time:
            mixture = self._filter.coast(mixture, to_seconds(time - since))
        if since < time:
            self._coasted = time, mixture
        mean, cov = combine(mixture)
        estimate = Gaussian(mean[:, :n], cov[:, :n, :n])
        tally, age = self._tally, to_seconds(time - held.time)
        ids, modes = held.ids, np.exp(mixture.log_prob)
        sound = np.abs(mean).sum(axis=1) + np.abs(cov).sum(axis=(1, 2)) < ABSURD
        if not sound.all():
            tally.non_finite += int((~sound).sum())
            ids, estimate, modes = ids[sound], take(estimate, sound), modes[sound]
        tally.note(self.next, time, ids, estimate, modes)
        runs = self._always_available or len(np.unique(ids >> RUN_SHIFT))
        tally.available[self.next] += runs
        tally.age[self.next] += runs * age
        tally.oldest = max(tally.oldest, age)
        return ids, estimate
