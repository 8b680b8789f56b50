"""Finding a node again that has reconnected without a word.

A ROUTER knows a new connection by a new identity, and is not told it until the peer speaks. But
libzmq counts identities up, so they can be tried in turn. Whoever is there gets a `join` with one
source, which publishes nothing. Its SUB brings its marker along, and so tells who it is.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

import zmq

from . import security
from .line import Control
from .security import Keys

PING: Control = {"type": "ping"}  # which nodes ignore; the ROUTER tells if nobody is there


@dataclass
class _Question:
    socket: zmq.Socket
    subscriptions: set[bytes] = field(default_factory=set)
    answered: bool = False


class RollCall:
    """`send` is false if no connection has the identity. `endpoint` has a wildcard port."""

    def __init__(
        self,
        context: zmq.Context,
        endpoint: str,
        keys: Keys | None,
        send: Callable[[bytes, Control], bool],
    ) -> None:
        self._context, self._endpoint, self._keys, self._send = context, endpoint, keys, send
        self._questions: dict[bytes, _Question] = {}
        self._seen: set[bytes] = set()

    def ask(self, after: bytes, count: int, known: Collection[bytes]) -> None:
        """Ask the strangers among the `count` connections that followed `after`."""
        for identity in _following(after, count):
            if identity in known:
                continue
            if not self._send(identity, PING):
                self.excuse(identity)
            elif identity not in self._seen:
                self._seen.add(identity)  # it has until the next call to say hello
            elif identity not in self._questions:
                self._question(identity)

    def takes_ready(self, identity: bytes) -> bool:
        """Whether a `ready` from there is the answer to the roll call."""
        question = self._questions.get(identity)
        if question is None or question.answered:
            return False
        question.answered = True
        return True

    def find(self, marker: str) -> bytes | None:
        """The identity of the node with this marker, once it has answered."""
        for identity, question in self._questions.items():
            while question.socket.poll(0):
                question.subscriptions.add(question.socket.recv()[1:])
            if question.answered and marker.encode() in question.subscriptions:
                self.excuse(identity)
                return identity
        return None

    def excuse(self, identity: bytes) -> None:
        """Await no answer from there."""
        if question := self._questions.pop(identity, None):
            question.socket.close()

    def _question(self, identity: bytes) -> None:
        socket = self._context.socket(zmq.XPUB)
        self._questions[identity] = _Question(socket)
        source = {
            "name": "(launcher)",
            "endpoint": security.bind(socket, self._endpoint, self._keys),
            "key": self._keys and self._keys.public,
        }
        order = {"type": "join", "topics": [], "sources": [source], "markers": []}
        self._send(identity, order | {"roll_call": True})


def _following(identity: bytes, count: int) -> Iterator[bytes]:
    """libzmq's identities are a zero byte and a counter. A node that chose its own keeps it."""
    if len(identity) == 5 and identity[0] == 0:
        first = int.from_bytes(identity, "big") + 1
        yield from ((number % 2**32).to_bytes(5, "big") for number in range(first, first + count))
