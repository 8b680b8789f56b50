"""The launcher's node processes.

Importing takes a node far longer than a short run does, so one nursery process imports, and forks
each node from there; see `nursery.py`. It holds the reading end of a pipe from the launcher.
However the launcher ends, the pipe closes and all of them follow.
"""

import contextlib
import os
import select
import signal
import subprocess
import sys
from collections.abc import Callable, Collection
from typing import Any

import msgpack

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# A path that is not UTF-8 is text with lone surrogates, which a brief must carry as they are.
ANY_TEXT = "surrogatepass"


class Processes:
    """Starts, watches and kills the processes of a run's nodes."""

    def __init__(
        self, awaited: Collection[str], brief: Callable[[str, str], dict[str, Any]]
    ) -> None:
        """`brief(node, control)` is what a worker must know. `awaited` nodes start elsewhere."""
        self._awaited, self._brief = awaited, brief
        self._running: set[str] = set()
        self._ended: dict[str, str] = {}
        self._nursery: subprocess.Popen[bytes] | None = None

    def start(self, node: str, control: str) -> None:
        if node not in self._awaited and node not in self._running:
            self._running.add(node)
            self._order(node, self._brief(node, control))

    def kill(self, node: str) -> None:
        """Returns once it is dead."""
        if node in self._running:
            self._order(node, None)
        while node in self._running:
            self._hear(None)
        self._ended.pop(node, None)

    def deaths(self) -> dict[str, str]:
        while self._running and self._hear(0):
            pass
        ended, self._ended = self._ended, {}
        return ended

    def close(self) -> None:
        if self._nursery:
            with contextlib.suppress(BrokenPipeError), self._nursery:
                pass  # this closes its input, and waits until it has ended its nodes

    def _order(self, node: str, brief: dict[str, Any] | None) -> None:
        """With no brief, the order is to kill."""
        if self._nursery is None:
            self._news = msgpack.Unpacker()
            self._nursery = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.nursery"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | ONE_THREAD,
                start_new_session=True,  # Ctrl-C is the launcher's to handle
            )
        assert self._nursery.stdin
        order: Any = msgpack.packb([node, brief], unicode_errors=ANY_TEXT)
        with contextlib.suppress(BrokenPipeError):  # it shows among the deaths
            self._nursery.stdin.write(order)
            self._nursery.stdin.flush()

    def _hear(self, milliseconds: int | None) -> bool:
        """Take in which nodes have ended, if the nursery says so in time."""
        assert self._nursery
        assert self._nursery.stdout
        poller = select.poll()
        poller.register(self._nursery.stdout, select.POLLIN)
        if not poller.poll(milliseconds):
            return False
        self._news.feed(chunk := os.read(self._nursery.stdout.fileno(), 65536))
        ended = {node: _cause(code) for node, code in self._news}
        if not chunk:
            cause = _cause(self._nursery.wait()).replace("its process", "its parent process")
            ended = dict.fromkeys(sorted(self._running), cause)
        self._running -= ended.keys()
        self._ended |= ended
        return True


def _cause(code: int) -> str:
    if code >= 0:
        return f"its process exited with status {code}"
    name = signal.Signals(-code).name if -code in list(signal.Signals) else f"signal {-code}"
    return f"its process was killed by {name}"
