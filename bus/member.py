"""A node's side of the control channel: say hello, then do as the launcher says.

hello -> join -> (begin -> grants or start -> finish)* -> exit. `docs/protocol.md` has the messages.
"""

import os
import time
import traceback
from dataclasses import dataclass
from typing import Any

from . import security, wire
from .books import entries_to_plain
from .clock import WallClock
from .host import NodeFailure, Shift
from .node import Batch, NodeFactory, Wiring
from .security import Keys
from .sockets import PATIENCE_MS, DataSockets
from .station import Station
from .uplink import Dismissed, NoLauncher, Readmitted, Refused, Uplink

_REPORT_EVERY = 0.25  # real seconds between interim statements; a killed node loses no more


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
    watched: bool = False  # the run has external nodes, so connections may go dead
    wait: float | None = None  # real seconds to do without a launcher, if it is not the parent


def serve(seat: Seat, wiring: Wiring, make: NodeFactory) -> None:
    """Take part in one run, and return when the launcher ends it."""
    with security.open_context(seat.keys) as context:
        uplink = Uplink(context, seat.control, seat.keys, seat.launcher_key, seat.wait)
        try:
            sockets = DataSockets(context, seat.endpoint, seat.keys, seat.real_time, seat.watched)
            _Member(seat, wiring, make, sockets, uplink).run()
        except Dismissed:
            return
        except (Refused, NoLauncher):
            raise
        except Exception as error:
            text, trace = f"{type(error).__name__}: {error}", traceback.format_exc()
            uplink.last_words(name=seat.name, error=_as_utf8(text), trace=_as_utf8(trace))
            raise NodeFailure(seat.name, text, trace) from error


class _Member:
    def __init__(
        self, seat: Seat, wiring: Wiring, make: NodeFactory, sockets: DataSockets, uplink: Uplink
    ) -> None:
        self._uplink, self._sockets, self._timed = uplink, sockets, False
        self._station = Station(seat.name, wiring, make, sockets, uplink.socket, self._tend)
        uplink.introduce(
            v=wire.VERSION,
            name=seat.name,
            pid=os.getpid(),
            endpoint=sockets.endpoint,
            key=seat.keys and seat.keys.public,
            fingerprint=seat.fingerprint,
            trackbus_host=True,
        )

    def run(self) -> None:
        while True:
            try:
                if self._uplink.orders:
                    self._obey(self._uplink.orders.popleft())
                elif self._station.clock:
                    self._keep_time(self._station.clock)
                else:
                    self._tend(PATIENCE_MS)
            except Readmitted:
                self._station.leave()

    def _tend(self, milliseconds: int = 0) -> None:
        self._uplink.tend(milliseconds)
        self._sockets.tend()

    def _obey(self, order: dict[str, Any]) -> None:
        station = self._station
        match order["type"]:
            case "grant":
                reply = station.grant(order["now"], order["frames"])
                self._report("granted", topics=reply.topics, next=reply.next_event)
            case "join":
                station.join(order)
                self._uplink.say("ready")
            case "begin":
                shift = Shift._make(order[name] for name in Shift._fields)
                batch = Batch._make(order["batch"][name] for name in Batch._fields)
                station.begin(shift._replace(batch=batch))
                self._timed = shift.journal == "latency"  # then nothing may disturb the node
                self._uplink.say("ready")
            case "start":
                station.clock = WallClock(order["epoch"], order["speed"])
            case "finish":
                statement = station.finish(order["now"], order["crashed"])
                self._report("finished", **statement.to_plain())

    def _keep_time(self, clock: WallClock) -> None:
        """Run in real time until the launcher gives an order."""
        report_at = time.monotonic() + _REPORT_EVERY
        while not self._uplink.orders:
            if self._station.pump(clock):
                self._uplink.tend()
            elif (now := time.monotonic()) > report_at:
                report_at = now + _REPORT_EVERY
                self._uplink.tend()
                if not self._timed:
                    self._report("interim", **self._station.host.statement(crashed=True).to_plain())

    def _report(self, kind: str, **values: Any) -> None:
        journal = entries_to_plain(self._station.host.take_journal())
        self._uplink.say(kind, journal=journal, **values)


def _as_utf8(text: str) -> str:
    """An error may quote a path that is not."""
    return text.encode(errors="backslashreplace").decode()
