"""What a node is to the bus, and how nodes are wired together."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol
from urllib.parse import quote

from .clock import NEVER
from .links.faults import LinkFault
from .protocol.messages import Body, Message
from .protocol.wire import Contract

# The launcher's own node. It hears every estimator over links without faults.
OBSERVER = "(observer)"


class Step(NamedTuple):
    """A node's answer: bodies to publish, each on one of its streams, and its next wake-up."""

    outbox: Sequence[tuple[str, Body]] = ()
    wake: int = NEVER


class Node(Protocol):
    """A state machine without I/O. It is stepped when it starts, on messages, and to wake it."""

    counters: Counter[str]

    def step(self, now: int, inbox: Sequence[Message]) -> Step: ...


class Batch(NamedTuple):
    """Runs that travel together and share one pattern of link faults."""

    number: int
    first: int
    runs: int
    seed: int

    @property
    def indices(self) -> range:
        return range(self.first, self.first + self.runs)


NodeFactory = Callable[[str, Batch], Node]


def escape(name: str) -> str:
    """A name as part of a topic. `~` starts the handshake's markers, and must sort last."""
    return quote(name, safe="").replace("~", "%7E")


@dataclass(frozen=True)
class Topic:
    """One stream of one node, who hears it, and the form that its messages must have."""

    source: str
    stream: str
    subscribers: tuple[str, ...]
    contract: Contract

    @property
    def name(self) -> bytes:
        if self.contract.compact:
            return self.contract.compact.topic
        return f"{escape(self.source)}/{self.stream}/".encode()


class Crash(NamedTuple):
    """When a node dies, and when it comes back with no memory."""

    node: str
    at: int
    restart: int = NEVER


@dataclass(frozen=True)
class Wiring:
    """Who talks to whom, through which faults, until when.

    Within an instant, nodes of lower rank act first. Nodes of one rank never share a link, so
    they can act at the same time.
    """

    ranks: Mapping[str, int]
    topics: Sequence[Topic]
    end: int
    faults: Mapping[tuple[str, str], Sequence[LinkFault]] = field(default_factory=dict)
    crashes: Sequence[Crash] = ()
    clock_offsets: Mapping[str, int] = field(default_factory=dict)

    def published_by(self, node: str) -> list[Topic]:
        return [topic for topic in self.topics if topic.source == node]

    def heard_by(self, node: str) -> list[Topic]:
        return [topic for topic in self.topics if node in topic.subscribers]

    def links(self) -> list[tuple[str, str]]:
        return list(dict.fromkeys((t.source, to) for t in self.topics for to in t.subscribers))

    def has_faults_for(self, node: str) -> bool:
        """Whether there are faults that only `node` can apply: of its links in, or of its clock."""
        on_links = any(faults for (_, to), faults in self.faults.items() if to == node)
        return on_links or bool(self.clock_offsets.get(node))

    def crash_events(self) -> list[tuple[int, bool, str]]:
        """Crashes and restarts in order, each as (time, whether the node comes up, node)."""
        events = [(crash.at, False, crash.node) for crash in self.crashes]
        events += [(crash.restart, True, crash.node) for crash in self.crashes]
        return sorted(event for event in events if event[0] <= self.end)
