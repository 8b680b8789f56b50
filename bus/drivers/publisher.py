"""The way out of a host: a body is numbered, encoded and counted."""

from collections import Counter
from collections.abc import Sequence

from ..node import Batch, Wiring
from ..parts import Parts
from ..protocol import wire
from ..protocol.messages import Body, Message, Report
from ..protocol.wire import Frame


class Publisher:
    """The topics of one node, in one of its lives."""

    def __init__(self, name: str, wiring: Wiring, batch: Batch, incarnation: int) -> None:
        self._name, self._incarnation, self._first = name, incarnation, batch.first
        self._offset, self._parts = wiring.clock_offsets.get(name, 0), Parts(batch)
        self.topics = {topic.stream: topic for topic in wiring.published_by(name)}
        self._seq, self._messages, self._bytes = (dict.fromkeys(self.topics, 0) for _ in range(3))
        # By stream and part: the messages that were for others only.
        self._missed = {stream: Counter[int]() for stream in self.topics}

    def publish(self, now: int, stream: str, body: Body, parts: Sequence[int] = ()) -> Frame:
        """It is for these `parts` of the batch, or a report's `runs`, or else for all."""
        if self._offset:
            body = body._replace(time=body.time + self._offset)
        if isinstance(body, Report) and body.runs is not None:
            parts = (body.runs - self._first).tolist()  # on events, each run is a part
        topic, seq = self.topics[stream], self._seq[stream]
        message = Message(self._name, self._incarnation, seq, now, body)
        if parts or self._missed[stream]:
            message = message._replace(parts=self._numbered(stream, parts))
        frame = wire.encode(topic.name, message, topic.contract.compact)
        if len(frame.payload) > wire.MAX_PAYLOAD:
            raise ValueError(
                f"a message of {len(frame.payload):,} bytes is over the limit of "
                f"{wire.MAX_PAYLOAD:,}; use fewer targets or modes"
            )
        messages, size = self._parts.charge(frame, message, topic)
        self._seq[stream] += 1
        self._messages[stream] += messages
        self._bytes[stream] += size
        return frame

    def published(self) -> dict[str, tuple[int, int]]:
        """Messages and bytes, by subscriber."""
        totals: dict[str, tuple[int, int]] = {}
        for stream, topic in self.topics.items():
            for to in topic.subscribers:
                messages, size = totals.get(to, (0, 0))
                totals[to] = (messages + self._messages[stream], size + self._bytes[stream])
        return totals

    def _numbered(self, stream: str, parts: Sequence[int]) -> tuple[tuple[int, int], ...]:
        """Each part counts only the messages that were for it."""
        seq, missed, every = self._seq[stream], self._missed[stream], range(self._parts.count)
        numbered = tuple([(part, seq - missed.get(part, 0)) for part in parts or every])
        missed.update(set(every).difference(parts or every))
        return numbered
