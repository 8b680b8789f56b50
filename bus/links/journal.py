"""What a host writes down, entry by entry, for the timeline, recordings and latency."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..protocol.wire import Frame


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
    """Entries as tuples that msgpack can carry."""
    return [(_ENTRIES.index(type(entry)), *entry) for entry in entries]


def entries_from_plain(plain: list[Any]) -> list[Entry]:
    """The inverse of `entries_to_plain`."""
    entries = [_ENTRIES[kind](*values) for kind, *values in plain]
    return [
        e._replace(frame=Frame(*e.frame)) if isinstance(e, Passage) and e.frame else e
        for e in entries
    ]
