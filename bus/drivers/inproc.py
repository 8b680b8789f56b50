"""All nodes in this process. Frames are encoded, checked and counted as on the real bus."""

import contextlib
import os
import traceback
from collections import defaultdict, deque
from collections.abc import Iterator

from ..links.statistics import NodeStatistics
from ..node import NodeFactory, Wiring
from ..protocol.wire import Frame
from .host import NodeFailure
from .hosts import AnyHost, open_host
from .session import Session
from .virtual import Grant, Listener, Reply, Sent, work


class LocalStage:
    """Every host in this process, with frames passed by hand."""

    def __init__(self, wiring: Wiring, make: NodeFactory, listener: Listener) -> None:
        self._wiring, self._make, self._listener = wiring, make, listener
        self._audience = wiring.audiences()
        self._hosts: dict[str, AnyHost] = {}
        self._mail: dict[str, dict[bytes, deque[Frame]]] = {}  # by node and topic
        self.pids = {node: [os.getpid()] for node in wiring.ranks}

    def begin(self, node: str, session: Session) -> None:
        with blamed_on(node):
            self._hosts[node] = open_host(node, self._make, self._wiring, session)
        self._mail[node] = defaultdict(deque)

    def grant(self, grants: dict[str, Grant]) -> dict[str, Reply]:
        return {node: self._turn(node, grant) for node, grant in grants.items()}

    def finish(self, node: str, now: int, crashed: bool) -> NodeStatistics:
        host = self._hosts.pop(node)
        del self._mail[node]
        snapshot = host.close(now, crashed)
        self._listener(host.take_journal())
        return snapshot

    def _turn(self, node: str, grant: Grant) -> Reply:
        host, mail, sent = self._hosts[node], self._mail[node], list[Sent]()
        with blamed_on(node):
            for time, frame in work(host, grant, lambda topic: mail[topic].popleft()):
                sent.append((time, frame.topic))
                for subscriber in self._audience[frame.topic]:
                    if subscriber in self._mail:
                        self._mail[subscriber][frame.topic].append(frame)
        self._listener(host.take_journal())
        return Reply(sent, host.next_event)


@contextlib.contextmanager
def blamed_on(node: str) -> Iterator[None]:
    """Turn any error into a `NodeFailure` that names this node."""
    try:
        yield
    except Exception as error:
        text = f"{type(error).__name__}: {error}"
        raise NodeFailure(node, text, traceback.format_exc()) from error
