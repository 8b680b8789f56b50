"""The launcher's own node, which hears every estimator and alone holds the truth beside them.

An instant is scored by the newest estimate that had been sent by its end, predicted to it. That
is known once a later estimate arrives, or the batch ends.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...bus.clock import NEVER, to_seconds
from ...bus.messages import Biases, Measurements, Message, Tracks
from ...bus.node import Batch, Step
from ...nodes.arrays import RUN_SHIFT
from ...nodes.filters import imm
from ...nodes.filters.mixture import Gaussian, Mixture, combine, per_mode
from ...nodes.models.world import Truth
from ..assembly.plan import SMOOTHED, Plan
from .biases import BiasFollower, BiasTally
from .hindsight import Past
from .judge import Judge
from .tally import Snapshot, Tally


class Scores:
    """The tallies of a whole run."""

    def __init__(self, plan: Plan) -> None:
        self.tallies = {
            name: Tally(len(plan.grid), plan.spec.runs, plan.dims, model.modes)
            for name, (_, model) in plan.estimators().items()
        }
        self.biases = {name: BiasTally(plan, name) for name in plan.spec.registrations}
        self.truth: list[Snapshot] = []


class Observer:
    def __init__(
        self,
        plan: Plan,
        batch: Batch,
        scores: Scores,
        truth: Callable[[int], Truth],
        real_time: bool,
    ) -> None:
        """In real time an instant lasts half a period, so that the work it causes counts for it."""
        shortest = min(plan.grid.step, *(sensor.period for sensor in plan.sensors.values()))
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
        self._models = {name: tracker.model for name, tracker in plan.trackers.items()}
        self._pasts = {name: Past() for name, table in plan.spec.trackers.items() if table.smooth}

    def step(self, now: int, inbox: Sequence[Message]) -> Step:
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
        passed = min(follower.next for follower in self._followers.values())
        while self._truths and (oldest := next(iter(self._truths))) < passed:
            del self._truths[oldest]
        return Step()

    def close(self, end: int = NEVER) -> None:
        """Score what is left, up to and including `end`."""
        for name, past in self._pasts.items():
            for tracks in past.smoothed(self._models[name], self._grid):
                self._followers[name, name + SMOOTHED].hear(tracks.time, tracks)
        for follower in self._followers.values():
            follower.score_before(end + 1)
        for registrar in self._registrars.values():
            registrar.close(end)

    def _truth_if_kept(self, instant: int) -> Truth | None:
        return self._truth_at(instant) if instant >= self._known else self._truths.get(instant)

    def _truth_at(self, instant: int) -> Truth:
        """Truth is worked out once, in order, and kept until every estimator has passed it."""
        while self._known <= instant:
            time = self._grid[self._known]
            truth = self._truths[self._known] = self._truth(time)
            self._scores.truth += Snapshot(time, *truth).of_first_run()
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
        self._judge = Judge(plan, batch, name, tally) if plan.spec.targets else None
        # Among clutter, saying that there are no targets is an estimate too.
        self._runs, self._always_available = batch.runs, 0 if plan.labelled(node) else batch.runs
        self._held: Tracks | None = None
        self._coasted: tuple[int, Mixture] | None = None
        self.next = 0

    def hear(self, sent: int, tracks: Tracks) -> None:
        self.score_before(min(sent, max(sent - self._grace, tracks.time)))
        self._held, self._coasted = tracks, None

    def score_before(self, horizon: int) -> None:
        n = 2 * self._model.layout.dims
        while self.next < len(self._grid) and (time := self._grid[self.next]) < horizon:
            truth = self._truth(self.next)
            if self._held is None:
                ids, estimate = truth.ids[:0], Gaussian(np.empty((0, n)), np.empty((0, n, n)))
            else:
                ids, estimate = self._held.ids, self._estimate(time, self._held, n)
            if self._judge:
                self._judge.judge(self.next, ids, estimate, truth)
            self._tally.asked[self.next] += self._runs
            self.next += 1

    def _estimate(self, time: int, held: Tracks, n: int) -> Gaussian:
        """The positions and velocities of the held tracks at `time`, entered in the tally."""
        since, mixture = self._coasted or (held.time, Mixture(held.mean, held.cov, held.log_prob))
        if since != time:
            mixture = imm.coast(self._model, per_mode(mixture), to_seconds(time - since))
        if since < time:
            self._coasted = time, mixture
        mean, cov = combine(mixture)
        estimate = Gaussian(mean[:, :n], cov[:, :n, :n])
        tally, age = self._tally, to_seconds(time - held.time)
        tally.note(self.next, time, held.ids, estimate, np.exp(mixture.log_prob))
        runs = self._always_available or len(np.unique(held.ids >> RUN_SHIFT))
        tally.available[self.next] += runs
        tally.age[self.next] += runs * age
        tally.oldest = max(tally.oldest, age)
        return estimate
