"""All nodes in this process. Frames are encoded, checked and counted as on the real bus."""

import contextlib
import os
import traceback
from collections.abc import Iterator

from ..links.statistics import NodeStatistics
from ..node import NodeFactory, Wiring
from ..protocol.wire import Frame
from .host import Host, NodeFailure, Session
from .relay import Relay, open_host
from .virtual import Listener, Reply


class LocalStage:
    """Every host in this process, with frames passed by hand."""

    def __init__(self, wiring: Wiring, make: NodeFactory, listener: Listener) -> None:
        self._wiring, self._make, self._listener = wiring, make, listener
        self._audience = wiring.audiences()
        self._hosts: dict[str, Host | Relay] = {}
        self._mail: dict[str, list[Frame]] = {}
        self.pids = {node: [os.getpid()] for node in wiring.ranks}

    def begin(self, node: str, session: Session) -> None:
        with blamed_on(node):
            self._hosts[node] = open_host(node, self._make, self._wiring, session)
        self._mail[node] = []

    def grant(self, now: int, frames_due: dict[str, list[bytes]]) -> dict[str, Reply]:
        return {node: self._turn(node, now, len(due)) for node, due in frames_due.items()}

    def finish(self, node: str, now: int, crashed: bool) -> NodeStatistics:
        host = self._hosts.pop(node)
        del self._mail[node]
        snapshot = host.close(now, crashed)
        self._listener(host.take_journal())
        return snapshot

    def _turn(self, node: str, now: int, due: int) -> Reply:
        host, mail = self._hosts[node], self._mail[node]
        with blamed_on(node):
            for frame in mail[:due]:
                host.receive(now, frame)
            frames = host.advance(now)
        del mail[:due]
        self._listener(host.take_journal())
        for frame in frames:
            for subscriber in self._audience[frame.topic]:
                if subscriber in self._mail:
                    self._mail[subscriber].append(frame)
        return Reply([frame.topic for frame in frames], host.next_event)


@contextlib.contextmanager
def blamed_on(node: str) -> Iterator[None]:
    """Turn any error into a `NodeFailure` that names this node."""
    try:
        yield
    except Exception as error:
        text = f"{type(error).__name__}: {error}"
        raise NodeFailure(node, text, traceback.format_exc()) from error
