"""Virtual time: the launcher grants instants, and the nodes go as fast as they can.

Within an instant the conductor works in rounds. A round grants every node of the lowest rank that
has work, and tells each how many frames are on their way to it, so a node acts only once all that
is due to it has arrived. A poll or feedback gives a lower rank new work, and the rounds go on
until nobody has any. The transports differ only in how a grant and a frame travel, which is why
they give the same numbers.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from .books import Entry, Statement, Statements
from .clock import NEVER
from .host import Shift
from .node import OBSERVER, Wiring


class Reply(NamedTuple):
    topics: Sequence[bytes]  # one for each frame published
    next_event: int


class Stage(Protocol):
    """The nodes of a run, wherever they live."""

    def begin(self, node: str, shift: Shift) -> None:
        """Give `node` a fresh memory, bringing it back to life if it has crashed."""
        ...

    def grant(self, now: int, frames_due: dict[str, int]) -> dict[str, Reply]: ...

    def finish(self, node: str, now: int, crashed: bool) -> Statement: ...


Listener = Callable[[Sequence[Entry]], None]


def conduct(
    stage: Stage, wiring: Wiring, shift: Shift, progress: Callable[[int], None]
) -> Statements:
    """Run one batch from time zero to the wiring's end."""
    statements: Statements = []
    audience = {topic.name: topic.subscribers for topic in wiring.topics}
    upheavals = deque(wiring.upheavals())
    shifts = dict.fromkeys(wiring.ranks, shift)
    wake = dict.fromkeys(wiring.ranks, 0)  # of the nodes that are alive
    due = dict.fromkeys(wiring.ranks, 0)
    for node in sorted(wiring.ranks, key=lambda name: name != OBSERVER):
        stage.begin(node, shift)

    while (now := min(*wake.values(), upheavals[0][0] if upheavals else NEVER)) <= wiring.end:
        while upheavals and upheavals[0][0] == now:
            _, comes_up, node = upheavals.popleft()
            if comes_up:
                stage.begin(node, shifts[node]._replace(start=now))
                wake[node], due[node] = now, 0
            else:
                statement = stage.finish(node, now, crashed=True)
                statements.append((node, statement))
                shifts[node] = shifts[node]._replace(
                    incarnation=shifts[node].incarnation + 1, fault_state=statement.fault_state
                )
                del wake[node]

        while busy := [node for node in wake if wake[node] <= now or due[node]]:
            rank = min(wiring.ranks[node] for node in busy)
            grants = {node: due[node] for node in busy if wiring.ranks[node] == rank}
            for node, reply in stage.grant(now, grants).items():
                wake[node], due[node] = reply.next_event, 0
                for topic in reply.topics:
                    for subscriber in audience[topic]:
                        due[subscriber] += 1
        progress(now)

    return statements + [(node, stage.finish(node, wiring.end, crashed=False)) for node in wake]
