"""A node's side of the control channel: say hello, then do as the launcher says.

hello -> join -> (begin -> grants or start -> finish)* -> exit. `docs/protocol.md` has the messages.
"""

import os
import time
import traceback
from dataclasses import dataclass
from typing import Any

import msgpack
import zmq

from . import security, wire
from .books import entries_to_plain
from .clock import WallClock
from .host import NodeFailure, Shift
from .node import Batch, NodeFactory, Wiring
from .security import Keys
from .sockets import DataSockets
from .station import Station

_REPORT_EVERY = 0.25  # real seconds between interim statements; a killed node loses no more
_LAUNCHER_SILENCE = 30.0  # real seconds past the run's end after which the launcher is given up


class Refused(Exception):
    """The launcher will not have this node."""


@dataclass(frozen=True)
class Seat:
    """Where and as whom a node joins a run."""

    name: str
    control: str
    endpoint: str
    real_time: bool
    keys: Keys | None = None
    launcher_key: str | None = None
    fingerprint: str | None = None


def serve(seat: Seat, wiring: Wiring, make: NodeFactory) -> None:
    """Take part in one run, and return when the launcher ends it."""
    with security.open_context(seat.keys) as context:
        control = context.socket(zmq.DEALER)
        control.linger = 1000
        control.sndhwm = 0
        security.connect(control, seat.control, seat.keys, seat.launcher_key)
        try:
            sockets = DataSockets(context, seat.endpoint, seat.keys, bounded=seat.real_time)
            _Member(seat, wiring, make, sockets, control).run()
        except Refused:
            raise
        except Exception as error:
            text, trace = f"{type(error).__name__}: {error}", traceback.format_exc()
            _send(control, "error", name=seat.name, error=text, trace=trace)
            raise NodeFailure(seat.name, text, trace) from error


class _Member:
    def __init__(
        self,
        seat: Seat,
        wiring: Wiring,
        make: NodeFactory,
        sockets: DataSockets,
        control: zmq.Socket,
    ) -> None:
        self._control, self._end, self._timed = control, wiring.end, False
        self._station = Station(seat.name, wiring, make, sockets, control, idle=lambda: None)
        _send(
            control,
            "hello",
            v=wire.VERSION,
            name=seat.name,
            pid=os.getpid(),
            endpoint=sockets.endpoint,
            key=seat.keys and seat.keys.public,
            fingerprint=seat.fingerprint,
        )

    def run(self) -> None:
        while True:
            if self._station.clock:
                self._keep_time(self._station.clock)
            order = msgpack.unpackb(self._control.recv())
            if order["type"] == "exit":
                return
            self._obey(order)

    def _obey(self, order: dict[str, Any]) -> None:
        station = self._station
        match order["type"]:
            case "grant":
                reply = station.grant(order["now"], order["frames"])
                self._report("granted", topics=reply.topics, next=reply.next_event)
            case "join":
                station.join(order)
                _send(self._control, "ready")
            case "begin":
                shift = Shift._make(order[name] for name in Shift._fields)
                station.begin(shift._replace(batch=Batch(**order["batch"])))
                self._timed = shift.journal == "latency"  # then nothing may disturb the node
                _send(self._control, "ready")
            case "start":
                station.clock = WallClock(order["epoch"], order["speed"])
            case "finish":
                statement = station.finish(order["now"], order["crashed"])
                self._report("finished", **statement.to_plain())
            case "refused":
                raise Refused(order["reason"])

    def _keep_time(self, clock: WallClock) -> None:
        """Run in real time until the launcher has something to say."""
        give_up = time.monotonic() + clock.until(self._end) + _LAUNCHER_SILENCE
        report_at = time.monotonic() + _REPORT_EVERY
        while not self._station.pump(clock):
            if (now := time.monotonic()) > give_up:
                raise ConnectionError("the run is over, and the launcher has vanished")
            if now > report_at and not self._timed:
                self._report("interim", **self._station.host.statement(crashed=True).to_plain())
                report_at = now + _REPORT_EVERY

    def _report(self, kind: str, **values: Any) -> None:
        _send(
            self._control,
            kind,
            journal=entries_to_plain(self._station.host.take_journal()),
            **values,
        )


def _send(control: zmq.Socket, kind: str, **values: Any) -> None:
    control.send(wire.pack({"type": kind, **values}))
