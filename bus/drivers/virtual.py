"""Virtual time: the launcher grants instants, and the nodes go as fast as they can.

Within an instant the conductor works in rounds. A round grants every node of the lowest rank that
has work, and tells each which frames are on their way to it, so a node acts on just what was sent
in earlier rounds. A poll, feedback or a neighbour in a loop gives new work, and the rounds go on
until nobody has any. The transports differ only in how a grant and a frame travel, which is why
they give the same numbers.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from ..clock import NEVER
from ..links.journal import Entry
from ..links.statistics import NodeStatistics, Snapshots
from ..node import OBSERVER, Wiring
from .host import Session


class Reply(NamedTuple):
    """What a host did with a granted instant, and when it next has work."""

    topics: Sequence[bytes]  # one for each frame published
    next_event: int


class Stage(Protocol):
    """The nodes of a run, wherever they live."""

    def begin(self, node: str, session: Session) -> None:
        """Give `node` a fresh memory, bringing it back to life if it has crashed."""
        ...

    def grant(self, now: int, frames_due: dict[str, list[bytes]]) -> dict[str, Reply]:
        """Step these nodes, each on the frames whose topics are listed for it."""
        ...

    def finish(self, node: str, now: int, crashed: bool) -> NodeStatistics: ...


Listener = Callable[[Sequence[Entry]], None]


def conduct(
    stage: Stage, wiring: Wiring, session: Session, progress: Callable[[int], None]
) -> Snapshots:
    """Run one batch from time zero to the wiring's end."""
    snapshots: Snapshots = []
    audience = wiring.audiences()
    crash_events = deque(wiring.crash_events())
    sessions = dict.fromkeys(wiring.ranks, session)
    wake = dict.fromkeys(wiring.ranks, 0)  # of the nodes that are alive
    due = {node: list[bytes]() for node in wiring.ranks}
    for node in sorted(wiring.ranks, key=lambda name: name != OBSERVER):
        stage.begin(node, session)

    while (now := min(*wake.values(), crash_events[0][0] if crash_events else NEVER)) <= wiring.end:
        while crash_events and crash_events[0][0] == now:
            _, comes_up, node = crash_events.popleft()
            if comes_up:
                stage.begin(node, sessions[node]._replace(start=now))
                wake[node], due[node] = now, []
            else:
                snapshot = stage.finish(node, now, crashed=True)
                snapshots.append((node, snapshot))
                sessions[node] = sessions[node]._replace(
                    incarnation=sessions[node].incarnation + 1, fault_state=snapshot.fault_state
                )
                del wake[node]

        while busy := [node for node in wake if wake[node] <= now or due[node]]:
            rank = min(wiring.ranks[node] for node in busy)
            grants = {node: due[node] for node in busy if wiring.ranks[node] == rank}
            due |= {node: [] for node in grants}
            replies = stage.grant(now, grants)
            for node in grants:
                wake[node] = replies[node].next_event
                for topic in replies[node].topics:
                    for subscriber in audience[topic]:
                        due[subscriber].append(topic)
        progress(now)

    return snapshots + [(node, stage.finish(node, wiring.end, crashed=False)) for node in wake]
