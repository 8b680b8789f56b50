"""The fusion centre node: its schedule says when to fuse, and every rule gets the same evidence."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...bus.node import Step
from ...bus.protocol.messages import Body, Message, Report, Request, Tracks
from ..exchange import streams
from ..exchange.schedules import Arrival, Schedule
from ..maths.arrays import Ints, locate, log_of, stack, take
from ..maths.association.groups import Grouper, Groups, Part, parts
from ..maths.filters.mixture import Gaussian, Mixture, per_mode
from ..maths.fusion.catalogue import RULES
from ..maths.fusion.evidence import FUSED, Evidence
from ..maths.fusion.rule import Estimate, Rule
from ..maths.fusion.setup import Setup
from .agreement import count_agreement, may_disagree
from .intake import Intake

_Answer = tuple[Ints, Mixture]


class Centre:
    """Groups its sources' tracks by target, and fuses each group by every rule."""

    def __init__(
        self, setup: Setup, rules: Mapping[str, Rule], schedule: Schedule, grouper: Grouper
    ) -> None:
        """`rules` are keyed by the names that their estimates go by, such as `fc.inside`."""
        self.counters = Counter[str]()
        self._setup, self._rules, self._schedule, self._grouper = setup, rules, schedule, grouper
        self._trackers = {tracker.name: index for index, tracker in enumerate(setup.trackers)}
        self._intake = Intake(setup, self.counters)
        self._may_disagree = may_disagree(setup)
        self._groups: Groups | None = None
        self._previous: dict[str, tuple[Ints, Estimate]] = {}  # by rule, with the rows' ids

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
        if self._may_disagree:
            count_agreement(self._setup, pieces, self.counters)
        ready = not all(local.starting for local in evidence.held)
        outbox: list[tuple[str, Body]] = []
        for name, rule in self._rules.items():
            answers = self._apply(name, rule, pieces, groups.ids)
            if pieces and not answers and self._setup.shared_history:
                continue
            ids, fused = self._joined(answers)
            self._previous[name] = ids, Estimate(evidence.time, fused)
            if ready:
                tracks = Tracks(evidence.time, name, ids, fused.mean, fused.log_prob, fused.cov)
                outbox.append((streams.TRACKS, tracks))
                if rule.feedback:
                    outbox.append((streams.FEEDBACK, self._intake.feedback.send(now, tracks)))
        return outbox

    def _apply(self, name: str, rule: Rule, pieces: list[Part], ids: Ints) -> list[_Answer]:
        """A rule's answers for the rows on which it has something to say."""
        answers, last = [], self._previous.pop(name, None)
        for part in pieces:
            for own, evidence, previous in _with_previous(part, ids[part.rows], last):
                result = rule.fuse(
                    evidence if _leaves_evidence_alone(rule) else evidence.copy(), previous
                )
                if result is not None:
                    answers.append((own, self._in_model(rule, result, evidence)))
                    evidence.counts[FUSED,] += evidence.size
                for (kind, *detail), count in (+evidence.counts).items():
                    self.counters["/".join([kind, name, *detail])] += count
                evidence.counts.clear()
        return answers

    def _joined(self, answers: list[_Answer]) -> _Answer:
        if len(answers) == 1:
            return answers[0]
        if not answers:
            n, modes = self._setup.model.layout.size, self._setup.model.modes
            nothing = Mixture(np.empty((0, 1, n)), np.empty((0, 1, n, n)), np.empty((0, modes)))
            return np.empty(0, np.int64), nothing
        ids, results = np.concatenate([ids for ids, _ in answers]), [m for _, m in answers]
        if len({result.mean.shape[1] for result in results}) > 1:
            results = [per_mode(result) for result in results]
        return np.sort(ids), take(stack(results), np.argsort(ids))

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
            mean, cov = model.augment(mean, cov)
        probabilities = [
            np.exp(local.mixture.log_prob)
            for local in evidence.held
            if self._setup.trackers[local.tracker].model is model
        ] or [np.tile(model.probabilities, (rows, 1))]
        log_prob = log_of(np.add.reduce(probabilities) / len(probabilities))
        return Mixture(mean[:, None], cov[:, None], log_prob)


def _with_previous(
    part: Part, ids: Ints, last: tuple[Ints, Estimate] | None
) -> Iterator[tuple[Ints, Evidence, Estimate | None]]:
    """The part's rows that a rule answered the last time, with those answers; then the others."""
    if last is None or not part.goes_on:
        yield ids, part.evidence, None
    elif last[0].tobytes() == ids.tobytes():
        yield ids, part.evidence, last[1]
    else:
        rows, known = locate(ids, last[0])
        if known.any():
            evidence = part.evidence if known.all() else part.evidence.rows(known)
            yield ids[known], evidence, take(last[1], rows[known])
        if not known.all():
            yield ids[~known], part.evidence.rows(~known), None


def _leaves_evidence_alone(rule: Rule) -> bool:
    """The built-in rules do, and share it. Any other gets a copy, which it may change."""
    return type(rule) in RULES.values()
