"""The fusion centre node: its schedule says when to fuse, and every rule gets the same evidence."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from ..bus.messages import Body, Message, Report, Request, Tracks
from ..bus.node import Step
from . import streams
from .arrays import Ints, log_of, stack, take
from .association.groups import Grouper, Groups, Part, parts
from .filters.mixture import Gaussian, Mixture, per_mode
from .fusion.evidence import Evidence
from .fusion.rule import Estimate, Rule
from .fusion.setup import Setup
from .intake import Intake
from .patterns import Arrival, Schedule


class Centre:
    def __init__(
        self, setup: Setup, rules: Mapping[str, Rule], schedule: Schedule, grouper: Grouper
    ) -> None:
        """`rules` are keyed by the names that their estimates go by, such as `fc.inside`."""
        self.counters = Counter[str]()
        self._setup, self._rules, self._schedule, self._grouper = setup, rules, schedule, grouper
        self._trackers = {tracker.name: index for index, tracker in enumerate(setup.trackers)}
        self._intake = Intake(setup, self.counters)
        self._groups: Groups | None = None
        self._previous: dict[str, Estimate] = {}

    def step(self, now: int, inbox: Sequence[Message]) -> Step:
        arrivals = []
        for message in inbox:
            tracker, report = self._trackers[message.source], message.body
            if isinstance(report, Report) and self._intake.accept(tracker, message, report):
                arrivals.append(Arrival(tracker, report.time, report.request))
        decision = self._schedule.decide(now, arrivals)
        outbox: list[tuple[str, Body]] = []
        if decision.fuse and (evidence := self._intake.take()):
            outbox += self._fuse(now, evidence)
        if decision.ask is not None:
            outbox.append((streams.REQUESTS, Request(decision.ask)))
        return Step(outbox, decision.wake)

    def _fuse(self, now: int, evidence: Evidence) -> list[tuple[str, Body]]:
        self.counters["fusions"] += 1
        groups = self._grouper.group(evidence)
        pieces = list(parts(evidence, groups, self._groups))
        self._groups = groups
        ready = not all(local.starting for local in evidence.held)
        outbox: list[tuple[str, Body]] = []
        for name, rule in self._rules.items():
            fused = self._apply(rule, self._previous.pop(name, None), pieces, groups.ids)
            if fused is None:
                continue
            self._previous[name] = Estimate(evidence.time, fused)
            if ready:
                tracks = Tracks(
                    evidence.time, name, groups.ids, fused.mean, fused.log_prob, fused.cov
                )
                outbox.append((streams.TRACKS, tracks))
                if rule.feedback:
                    outbox.append((streams.FEEDBACK, self._intake.feedback.send(now, tracks)))
        return outbox

    def _apply(
        self, rule: Rule, previous: Estimate | None, pieces: list[Part], ids: Ints
    ) -> Mixture | None:
        results = []
        for _, before, evidence in pieces:
            known = None if before is None else previous
            if known and not isinstance(before, slice):
                known = take(known, before)
            if (result := rule.fuse(evidence, known)) is None:
                return None
            results.append(self._in_model(rule, result, evidence))
        if len(results) == 1:
            return results[0]
        if not results:
            n, modes = self._setup.model.layout.size, self._setup.model.modes
            return Mixture(np.empty((0, 1, n)), np.empty((0, 1, n, n)), np.empty((0, modes)))
        if len({result.mean.shape[1] for result in results}) > 1:
            results = [per_mode(result) for result in results]
        rows = np.concatenate([np.arange(len(ids))[piece.rows] for piece in pieces])
        return take(stack(results), np.argsort(rows))

    def _in_model(self, rule: Rule, result: Gaussian | Mixture, evidence: Evidence) -> Mixture:
        """A Gaussian gets the trackers' mean mode probabilities, so that it can be predicted."""
        if isinstance(result, Mixture):
            return result
        model, rows = self._setup.model, len(evidence.held[0].ids)
        mean, cov = map(np.asarray, result)
        n = mean.shape[-1]
        if mean.shape != (rows, n) or cov.shape != (rows, n, n) or n < 2 * model.layout.dims:
            raise ValueError(
                f"{type(rule).__name__}.fuse returned the shapes {mean.shape} and {cov.shape}; "
                f"a Gaussian of {rows} rows has (rows, n) and (rows, n, n)"
            )
        if n < model.layout.size:
            mean, cov = model.widen(mean, cov)
        probabilities = [
            np.exp(local.mixture.log_prob)
            for local in evidence.held
            if self._setup.trackers[local.tracker].model is model
        ] or [np.tile(model.probabilities, (rows, 1))]
        log_prob = log_of(np.add.reduce(probabilities) / len(probabilities))
        return Mixture(mean[:, None], cov[:, None], log_prob)
