"""The launcher's side of the control channel: who has joined, and what they have said."""

import itertools
from collections import defaultdict, deque
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgpack
import zmq

from . import security, wire
from .addresses import is_endpoint, is_local
from .books import entries_from_plain
from .host import NodeFailure
from .node import escape
from .security import Keys
from .sockets import PATIENCE_MS
from .virtual import Listener


@dataclass(frozen=True)
class Venue:
    """Where a run takes place, and who is let in."""

    control: str
    observer_endpoint: str
    real_time: bool = False
    keys: Keys | None = None
    insecure: bool = False
    fingerprint: str | None = None
    wait: float = 300.0  # real seconds for a node to join, or to get ready


class Peer(NamedTuple):
    identity: bytes
    endpoint: str
    key: str | None
    marker: str


class Switchboard:
    def __init__(
        self,
        context: zmq.Context,
        venue: Venue,
        may_join: Callable[[str], bool],
        listener: Listener,
    ) -> None:
        self.socket = context.socket(zmq.ROUTER)
        self.socket.sndhwm = self.socket.rcvhwm = 0
        self.socket.linger = 500
        self.socket.maxmsgsize = 2**30  # a journal may hold many whole messages
        self.endpoint = security.bind(self.socket, venue.control, venue.keys)
        self._venue, self._may_join, self._listener = venue, may_join, listener
        self._names: dict[bytes, str] = {}
        self._mail: dict[str, deque[dict[str, Any]]] = defaultdict(deque)
        self._tokens = itertools.count(1)
        self.peers: dict[str, Peer] = {}
        self.pids: dict[str, list[int]] = defaultdict(list)
        self.newcomers: list[str] = []
        self._on_hold: dict[str, tuple[bytes, dict[str, Any]] | None] = {}
        self.interim: dict[str, dict[str, Any]] = {}

    def send(self, node: str, kind: str, **values: Any) -> None:
        self._send(self.peers[node].identity, kind, **values)

    def hold(self, node: str) -> None:
        """Leave the node's hello unanswered until `release`."""
        self._on_hold[node] = None

    def release(self, node: str) -> None:
        if greeting := self._on_hold.pop(node, None):
            self._greet(*greeting)

    def forget(self, node: str) -> None:
        if peer := self.peers.pop(node, None):
            del self._names[peer.identity]
        self._mail.pop(node, None)

    def take(self, node: str, kind: str) -> dict[str, Any] | None:
        """The node's next message of this kind, if it has come. Earlier ones are discarded."""
        mail = self._mail[node]
        while mail:
            if (message := mail.popleft())["type"] == kind:
                return message
        return None

    def gather(
        self, nodes: Collection[str], kind: str, idle: Callable[[str], None]
    ) -> dict[str, dict[str, Any]]:
        """One message of this kind from each of `nodes`, in their order."""
        replies = {}
        for node in nodes:
            while (reply := self.take(node, kind)) is None:
                if not self.listen(PATIENCE_MS):
                    idle(node)
            replies[node] = reply
        return replies

    def listen(self, milliseconds: int) -> bool:
        """Take in one message, if one comes in time. A stranger's nonsense is ignored."""
        if not self.socket.poll(milliseconds):
            return False
        identity, *parts = self.socket.recv_multipart()
        try:
            message = msgpack.unpackb(parts[-1])
            kind, name = message["type"], self._names.get(identity)
            journal = entries_from_plain(message.pop("journal", ())) if name else []
        except (ValueError, TypeError, LookupError, msgpack.UnpackException):
            return True
        self._listener(journal)
        if kind == "hello":
            self._greet(identity, message)
        elif kind == "error" and (name or self._may_join(str(message.get("name")))):
            text, trace = str(message.get("error")), str(message.get("trace", ""))
            raise NodeFailure(name or message["name"], text, trace)
        elif kind == "interim" and name:
            self.interim[name] = message
        elif name:
            self._mail[name].append(message)
        return True

    def _greet(self, identity: bytes, hello: dict[str, Any]) -> None:
        if reason := self._objection(hello):
            self._send(identity, "refused", reason=reason)
            return
        name = hello["name"]
        if name in self._on_hold:
            self._on_hold[name] = identity, hello
            return
        if name in self.peers and self.peers[name].identity != identity:
            self.send(name, "refused", reason=f"another node has joined as '{name}'")
        self.forget(name)
        marker = f"~{escape(name)}/{next(self._tokens)}/"
        self.peers[name] = Peer(identity, hello["endpoint"], hello.get("key"), marker)
        self._names[identity] = name
        if type(hello.get("pid")) is int:
            self.pids[name].append(hello["pid"])
        self.newcomers.append(name)

    def _objection(self, hello: dict[str, Any]) -> str | None:
        venue, name, endpoint = self._venue, hello.get("name"), hello.get("endpoint")
        if hello.get("v") != wire.VERSION:
            return f"this launcher speaks version {wire.VERSION}, not {hello.get('v')!r}"
        if not isinstance(name, str) or not self._may_join(name):
            return f"the run awaits no node named {name!r}"
        if hello.get("fingerprint") not in (None, venue.fingerprint):
            return "the node's scenario differs from the launcher's; give both the same options"
        if not isinstance(endpoint, str) or not is_endpoint(endpoint):
            return "`endpoint` must be tcp://HOST:PORT or ipc://PATH"
        if not (is_local(endpoint) or venue.keys or venue.insecure):
            return f"{endpoint} is not on this machine, and the run has no keys"
        if venue.keys and hello.get("key") not in venue.keys.allowed:
            return "`key` must be the node's public key"
        return None

    def _send(self, identity: bytes, kind: str, **values: Any) -> None:
        self.socket.send_multipart([identity, wire.pack({"type": kind, **values})])
