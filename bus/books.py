"""The accounts that a run keeps of its traffic."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .wire import Frame

DROPS = ("loss", "outage", "queue", "unreached")  # any other bad end is a rejection

# A node's counter, 0 or 1: the scenario states faults for it to apply, and it did not.
FAULTS_NOT_APPLIED = "faults_not_applied"


@dataclass
class Books:
    """One link: `sent + duplicated == delivered + dropped + rejected + in_flight`."""

    sent: int = 0
    duplicated: int = 0
    delivered: int = 0
    in_flight: int = 0
    bytes: int = 0
    dropped: Counter[str] = field(default_factory=Counter)  # by reason
    rejected: Counter[str] = field(default_factory=Counter)

    def add(self, other: "Books") -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


class Passage(NamedTuple):
    """The end of one message on one link. `fate` is "delivered" or the reason why not."""

    source: str
    to: str
    sent: int
    at: int
    fate: str
    frame: Frame | None


class Turn(NamedTuple):
    """A node was stepped, with the messages delivered to it since its last turn."""

    node: str
    incarnation: int
    at: int


class Timing(NamedTuple):
    """One step, from waking to the first send, in ns on the machine's monotonic clock."""

    node: str
    woke: int
    done: int
    heard: Sequence[tuple[str, int]]  # the source and stamp of each body
    said: Sequence[tuple[str, int]]  # the stream and stamp of each body


Entry = Passage | Turn | Timing
_ENTRIES = (Passage, Turn, Timing)


def entries_to_plain(entries: list[Entry]) -> list[Any]:
    return [(_ENTRIES.index(type(entry)), *entry) for entry in entries]


def entries_from_plain(plain: list[Any]) -> list[Entry]:
    entries = [_ENTRIES[kind](*values) for kind, *values in plain]
    return [
        e._replace(frame=Frame(*e.frame)) if isinstance(e, Passage) and e.frame else e
        for e in entries
    ]


@dataclass
class Statement:
    """A host's accounts so far. A foreign node may leave out any part."""

    published: dict[str, tuple[int, int]]  # messages and bytes, by subscriber
    links: dict[str, Books]  # by source
    counters: dict[str, int]
    fault_state: dict[str, list[Any]]  # by source

    def to_plain(self) -> dict[str, Any]:
        return vars(self) | {"links": {name: vars(books) for name, books in self.links.items()}}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Statement":
        """Unknown keys are ignored, as are counts beyond the protocol that are no integers."""
        published, links = plain.get("published") or {}, plain.get("links") or {}
        return cls(
            {to: (int(n), int(size)) for to, (n, size) in published.items()},
            {source: _books_from_plain(books) for source, books in links.items()},
            _counts(plain.get("counters")),
            {
                source: [(int(count), *rest) for count, *rest in stages]
                for source, stages in (plain.get("fault_state") or {}).items()
            },
        )


def _books_from_plain(plain: dict[str, Any]) -> Books:
    counts = _counts(plain)
    books = Books(
        sent=int(plain.get("sent", 0)),
        duplicated=counts.get("duplicated", 0),
        delivered=int(plain.get("delivered", 0)),
        in_flight=counts.get("in_flight", 0),
        bytes=counts.get("bytes", 0),
        dropped=Counter(_counts(plain.get("dropped"))),
        rejected=Counter(_counts(plain.get("rejected"))),
    )
    ended = books.delivered + books.dropped.total() + books.rejected.total() + books.in_flight
    if (unexplained := books.sent + books.duplicated - ended) > 0:
        books.dropped["unreached"] += unexplained
    return books


def _counts(plain: Any) -> dict[str, int]:
    pairs = plain.items() if isinstance(plain, dict) else ()
    return {name: count for name, count in pairs if type(name) is str and type(count) is int}


Statements = list[tuple[str, Statement]]


class Ledger:
    """All statements of a run, with both ends of each link set against each other."""

    def __init__(self, links: list[tuple[str, str]]) -> None:
        self._heard = {link: Books() for link in links}
        self._published = {link: Books() for link in links}
        self.counters: dict[str, Counter[str]] = {}
        self.met: dict[tuple[str, str], set[int]] = {}  # which of a link's faults met a message

    def enter(self, node: str, statement: Statement) -> None:
        for source, books in statement.links.items():
            self._heard.get((source, node), Books()).add(books)
        for to, (messages, size) in statement.published.items():
            self._published.get((node, to), Books()).add(Books(sent=messages, bytes=size))
        for source, stages in statement.fault_state.items():
            if stages:
                met = self.met.setdefault((source, node), set())
                met.update(index for index, stage in enumerate(stages) if stage[0])
        counters = self.counters.setdefault(node, Counter())
        counters.update(statement.counters)
        if counters[FAULTS_NOT_APPLIED]:
            counters[FAULTS_NOT_APPLIED] = 1  # in however many batches and lives

    def links(self) -> dict[tuple[str, str], Books]:
        """The books, with what was published but reached no live host counted as dropped."""
        closed = {}
        for link, heard in self._heard.items():
            published = self._published[link]
            missing = max(0, published.sent - heard.sent)
            closed[link] = Books(
                sent=missing,
                bytes=max(0, published.bytes - heard.bytes),
                dropped=Counter(unreached=missing),
            )
            closed[link].add(heard)
        return closed
