"""The way onto a link: a frame is decoded, checked against the run, and given its size."""

from ..clock import SECOND
from ..links.agenda import Packet
from ..links.faults import LinkFault
from ..links.link import Link
from ..node import Batch, Topic, Wiring
from ..parts import Parts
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
        self._runs, self._parts = batch.indices, Parts(batch)
        self._horizon = MAX_SKEW + sum(map(abs, wiring.clock_offsets.values()))

    def admit(self, now: int, frame: Frame, topic: Topic, link: Link) -> None:
        try:
            message = self.checked(now, frame, topic)
        except Rejected as rejection:
            link.refuse(now, frame, rejection.reason)
        else:
            batches, size = self._parts.charge(frame, message, topic)
            link.accept(now, Packet(frame, message, size, batches))

    def checked(self, now: int, frame: Frame, topic: Topic) -> Message:
        """The frame's message, or `Rejected`."""
        message = wire.decode(frame, topic.contract, self._parts.count)
        body = message.body
        if message.source != topic.source:
            raise Rejected("source", f"'{message.source}' on a topic of '{topic.source}'")
        if max(message.sent, body.time) > now + self._horizon:
            raise Rejected("future", "stamped ahead of the receiver's clock")
        if min(message.sent, body.time - _reach(body)) < -self._horizon:
            raise Rejected("past", "stamped before the run began")
        if not isinstance(body, Request) and len(body.ids):
            first, last = body.ids.item(0) >> RUN_SHIFT, body.ids.item(-1) >> RUN_SHIFT
            if first not in self._runs or last not in self._runs:
                raise Rejected("ids", "a row belongs to no run of this batch")
        return message


def _reach(body: Body) -> int:
    """How far back from its stamp a body speaks of."""
    reach = 0
    if isinstance(body, Report):
        for _, age, interval, count in body.history or ():
            reach = max(reach, age + interval * (count - 1))
        for scan in (body.innovations or ()) + (body.validated or ()):
            reach = max(reach, scan.age)
    return reach
