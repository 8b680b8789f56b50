"""The way onto a link: a frame is decoded, checked against the run, and given its size."""

from ..clock import SECOND
from ..links.agenda import Packet
from ..links.faults import LinkFault
from ..links.link import Link
from ..node import Batch, Topic, Wiring
from ..protocol import wire
from ..protocol.fields import Rejected
from ..protocol.messages import RUN_SHIFT, Body, Message, Report, Request
from ..protocol.wire import Frame

# How far a stamp may lie ahead of the receiver's clock, beyond the declared clock offsets.
MAX_SKEW = SECOND


def link_key(batch: Batch, source: str, to: str) -> bytes:
    """What seeds a link's faults, wherever it lives."""
    return wire.pack([batch.seed, batch.number, source, to])


def own_channel(fault: LinkFault, source: str, to: str) -> str:
    """The name of a channel that one link has to itself."""
    return f"{fault.name} ({source}->{to})"


class Gate:
    """Lets sound frames onto their links, and has the others counted there."""

    def __init__(self, wiring: Wiring, batch: Batch) -> None:
        self._batch = batch
        self._horizon = MAX_SKEW + sum(map(abs, wiring.clock_offsets.values()))

    def admit(self, now: int, frame: Frame, topic: Topic, link: Link) -> None:
        try:
            message = wire.decode(frame, topic.contract)
            self._check(now, topic, message)
        except Rejected as rejection:
            link.refuse(now, frame, rejection.reason)
        else:
            size = wire.size_of_one_run(frame, message.body, self._batch.runs)
            link.accept(now, Packet(frame, message, size))

    def _check(self, now: int, topic: Topic, message: Message) -> None:
        body, batch = message.body, self._batch
        if message.source != topic.source:
            raise Rejected("source", f"'{message.source}' on a topic of '{topic.source}'")
        if max(message.sent, body.time) > now + self._horizon:
            raise Rejected("future", "stamped ahead of the receiver's clock")
        if min(message.sent, body.time - _reach(body)) < -self._horizon:
            raise Rejected("past", "stamped before the run began")
        if not isinstance(body, Request) and len(body.ids):
            first, last = body.ids.item(0) >> RUN_SHIFT, body.ids.item(-1) >> RUN_SHIFT
            if first < batch.first or last >= batch.first + batch.runs:
                raise Rejected("ids", "a row belongs to no run of this batch")


def _reach(body: Body) -> int:
    """How far back from its stamp a body speaks of."""
    if not isinstance(body, Report):
        return 0
    ages = [age + interval * (count - 1) for _, age, interval, count in body.history or ()]
    scans = (*(body.innovations or ()), *(body.validated or ()))
    return max(ages + [item.age for item in scans], default=0)
