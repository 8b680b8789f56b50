"""Feed a recording's deliveries to fresh centres, turn by turn, and score what they say."""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ....bus.clock import NEVER, to_seconds
from ....bus.drivers.host import Host, Session
from ....bus.drivers.inproc import blamed_on
from ....bus.links.journal import Passage, Turn
from ....bus.links.statistics import DROPS, LinkStatistics, NodeStatistics, RunStatistics
from ....bus.node import OBSERVER, Batch
from ....bus.protocol import wire
from ....bus.protocol.fields import Rejected
from ....bus.protocol.recording import Record, RecordReader, Unreadable
from ....bus.protocol.wire import Frame
from ....nodes.maths.models.world import Truth
from ...assembly.loading import Scenario, plan_of
from ...assembly.nodes import build_node
from ...assembly.wiring import build_wiring
from ...errors import BadInput
from ...results.outcome import MOST_PASSAGES
from ...results.result import Result
from ...running import recorder
from ...scoring.observer import Observer, Scores
from ...scoring.summary import summarise
from .changes import replayed_scenario

_UNVERIFIED = (
    "The recording has no checksums, so it could not be verified: damage to it may go unseen. "
    "Compare the figures with those of its run, or record it again."
)


def replay(path: Path, changes: dict[str, Any], progress: Callable[[float], None]) -> Result:
    """`path` is a recording, or the folder of a recorded run."""
    path = path / "bus.mcap" if path.is_dir() else path
    try:
        file = path.open("rb")
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None
    try:
        with file, threadpool_limits(1):
            reader, size = RecordReader(file), path.stat().st_size
            records = iter(reader)
            if (first := next(records, None)) is None or first.channel != recorder.RUN:
                raise Unreadable("not a recording, or cut off before anything was recorded")
            player = _Player(replayed_scenario(first.values, changes, str(path)), first.values)
            for record in records:
                player.play(record)
                progress(file.tell() / size)
            return player.result(reader.verified)
    except Unreadable as error:
        raise BadInput(f"{path}: {error}") from None
    except (LookupError, TypeError, AttributeError, Rejected) as error:
        raise BadInput(f"{path}: a record is damaged ({type(error).__name__}: {error})") from error


class _Player:
    def __init__(self, scenario: Scenario, run: dict[str, Any]) -> None:
        self._scenario, self._plan, self._run = scenario, plan_of(scenario), run
        self._wiring = dataclasses.replace(build_wiring(self._plan), faults={})
        self._contracts = {topic.name: topic.contract for topic in self._wiring.topics}
        self._totals, self._scores = RunStatistics(self._wiring.links()), Scores(self._plan)
        self._passages: list[Passage] = []
        self._batch: Batch | None = None
        self._finished, self._seconds, self._now = False, 0.0, 0
        self._data_notes: list[str] = run.get("notes", [])

    def play(self, record: Record) -> None:
        match record.channel:
            case recorder.BATCH:
                self._begin(Batch(**record.values))
            case recorder.TRUTH:
                sizes = {"n": 2 * self._plan.dims}
                parts = (
                    f.unpack(_tuples(record.values[k]), sizes)
                    for k, f in recorder.TRUTH_FIELDS.items()
                )
                instant = record.values.get("at", record.time)  # format 1 has only the log's
                self._truth[instant] = Truth(*parts)
            case recorder.TURN:
                self._turn(Turn(**record.values))
            case recorder.COUNTS:
                for node, snapshot in record.values["statements"]:
                    self._totals.enter(
                        node, self._traffic_only(node, NodeStatistics.from_plain(snapshot))
                    )
                self._end(NEVER)
            case recorder.END:
                self._finished = True
                self._data_notes = record.values.get("notes", [])
            case _:
                passage = Passage(**record.values)
                self._pass(passage, Frame(*record.values["frame"]))

    def result(self, verified: bool) -> Result:
        notes = []
        if batch := self._batch:
            for (source, to), statistics in self._statistics.items():
                self._totals.enter(to, NodeStatistics({}, {source: statistics}, {}, {}))
            self._end(self._now - 1)
        if not self._finished:
            where = (
                f"at {to_seconds(self._now):g} s of batch {batch.number + 1}"
                if batch
                else "between batches"
            )
            notes.append(f"The recording is cut off {where}; the figures cover what came before.")
        if not verified:
            notes.append(_UNVERIFIED)
        about = self._run["about"] | {"transport": "replay", "complete": self._finished}
        self._plan.data.note(*self._data_notes)
        summary = summarise(self._plan, self._scores, self._totals, {}, about, self._seconds)
        for name, figures in summary["estimators"].items():
            centre = self._run["scenario"]["centres"].get(self._plan.estimators()[name][0])
            if centre and figures["rule"] not in centre["rules"]:
                figures["bytes_per_second"] = None  # the trackers never worked it out for this rule
        after_warnings = len(summary["warnings"])
        summary["notes"][after_warnings:after_warnings] = notes
        return Result(self._scenario, summary, self._scores, self._passages)

    def _begin(self, batch: Batch) -> None:
        self._batch, self._session, self._now = batch, Session(batch), 0
        self._truth: dict[int, Truth] = {}
        self._mail: dict[str, list[Frame]] = defaultdict(list)
        self._centres: dict[tuple[str, int], Host] = {}
        self._statistics: dict[tuple[str, str], LinkStatistics] = defaultdict(LinkStatistics)
        real_time = self._run["about"]["clock"] == "wall"
        self._observer = Observer(self._plan, batch, self._scores, self._truth.pop, real_time)
        self._observing = Host(OBSERVER, self._observer, self._wiring, self._session)

    def _traffic_only(self, node: str, recorded: NodeStatistics) -> NodeStatistics:
        """What the centres did and published is the replay's own, and `_end` enters it."""
        centres = self._plan.spec.centres
        if node in centres:
            recorded.published.pop(OBSERVER, None)
            recorded.counters = {k: n for k, n in recorded.counters.items() if k == "vanished"}
        elif node == OBSERVER:
            recorded.links = {
                s: statistics for s, statistics in recorded.links.items() if s not in centres
            }
        return recorded

    def _end(self, time: int) -> None:
        for (name, _), host in self._centres.items():
            self._totals.enter(name, NodeStatistics({}, {}, host.snapshot(False).counters, {}))
        heard = self._observing.snapshot(False).links
        fused = {name: heard[name] for name in self._plan.spec.centres}
        self._totals.enter(OBSERVER, NodeStatistics({}, fused, {}, {}))
        self._observer.close(time)
        self._seconds += to_seconds(max(0, min(time, self._plan.end)))
        self._batch = None

    def _pass(self, passage: Passage, frame: Frame) -> None:
        if passage.to == OBSERVER:
            if passage.fate == "delivered":
                self._observe(passage.at, frame)
            return
        self._now = max(self._now, passage.at)
        if passage.fate == "delivered" and passage.to in self._plan.spec.centres:
            self._mail[passage.to].append(frame)
        if self._session.batch.number == 0 and len(self._passages) < MOST_PASSAGES:
            self._passages.append(passage._replace(frame=None))
        self._statistics[passage.source, passage.to].add(self._entry(passage.fate, frame))

    def _entry(self, fate: str, frame: Frame) -> LinkStatistics:
        """For a batch that was cut off before its statistics. Copies count as sent."""
        if fate not in ("delivered", "in-flight", *DROPS):
            return LinkStatistics(sent=1, rejected=Counter([fate]))
        body = wire.decode(frame, self._contracts[frame.topic]).body
        return LinkStatistics(
            sent=1,
            delivered=fate == "delivered",
            in_flight=fate == "in-flight",
            bytes=wire.size_of_one_run(frame, body, self._session.batch.runs),
            dropped=Counter([fate] * (fate in DROPS)),
        )

    def _turn(self, turn: Turn) -> None:
        with blamed_on(turn.node):
            if (life := (turn.node, turn.incarnation)) not in self._centres:
                node = build_node(self._plan, turn.node, self._session.batch)
                session = self._session._replace(start=turn.at, incarnation=turn.incarnation)
                self._centres[life] = Host(turn.node, node, self._wiring, session)
            for frame in self._mail.pop(turn.node, ()):
                self._centres[life].receive(turn.at, frame)
            frames = self._centres[life].advance(turn.at)
        for frame in frames:
            self._observe(turn.at, frame)

    def _observe(self, now: int, frame: Frame) -> None:
        self._observing.receive(now, frame)
        self._observing.advance(now)


def _tuples(array: list[Any]) -> tuple[Any, ...]:
    return tuple(array[0]), array[1]
