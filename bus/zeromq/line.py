"""One end of a control conversation that outlives its connections. No sockets.

Each end numbers what it says, and keeps it until the other has `heard` it. On a new connection
both say all that again, and each takes only the number that it expects next.
"""

from collections import deque
from typing import Any

Control = dict[str, Any]


class Line:
    """To a peer that numbers its messages."""

    def __init__(self) -> None:
        self.unconfirmed: deque[Control] = deque()
        self.heard = self._said = 0

    def say(self, message: Control) -> Control:
        """The message as it is to be sent."""
        self._said += 1
        self.unconfirmed.append(message | {"serial": self._said, "heard": self.heard})
        return self.unconfirmed[-1]

    def hear(self, message: Control) -> bool:
        """Whether the message is to be acted on. One without a number always is."""
        if type(heard := message.get("heard")) is int:
            while self.unconfirmed and self.unconfirmed[0]["serial"] <= heard:
                self.unconfirmed.popleft()
        if type(serial := message.get("serial")) is not int:
            return True
        expected = serial == self.heard + 1
        self.heard += expected
        return expected


class PlainLine(Line):
    """To a node that numbers nothing. Its answers tell which orders have reached it."""

    def say(self, message: Control) -> Control:
        """The message as it is."""
        self.unconfirmed.append(message)
        return message

    def hear(self, message: Control) -> bool:
        """Always true. Of the orders in real time, only `start` gets no answer."""
        if message["type"] in ("ready", "finished"):
            while self.unconfirmed and self.unconfirmed.popleft()["type"] == "start":
                pass
        return True
