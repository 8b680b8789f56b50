"""The launcher's node processes.

Each holds the reading end of a pipe from the launcher. However the launcher ends, the pipe closes
and the process follows; see `worker.py`.
"""

import contextlib
import os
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
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, node: str, control: str) -> None:
        if node in self._awaited or node in self._running:
            return
        brief: Any = msgpack.packb(self._brief(node, control), unicode_errors=ANY_TEXT)
        process = self._running[node] = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.worker", node],
            stdin=subprocess.PIPE,
            stdout=2,  # a rule's prints must not end up in the summary
            env=os.environ | ONE_THREAD,
            start_new_session=True,  # Ctrl-C is the launcher's to handle
        )
        assert process.stdin
        with contextlib.suppress(BrokenPipeError):  # it shows among the deaths
            process.stdin.write(brief)
            process.stdin.flush()

    def kill(self, node: str) -> None:
        if process := self._running.pop(node, None):
            process.kill()
            process.wait()
            with contextlib.suppress(BrokenPipeError):
                assert process.stdin
                process.stdin.close()

    def deaths(self) -> dict[str, str]:
        ended = {
            n: _cause(code) for n, p in self._running.items() if (code := p.poll()) is not None
        }
        for node in ended:
            self.kill(node)
        return ended

    def close(self) -> None:
        for process in self._running.values():
            process.kill()
        for node in list(self._running):
            self.kill(node)


def _cause(code: int) -> str:
    if code >= 0:
        return f"its process exited with status {code}"
    name = signal.Signals(-code).name if -code in list(signal.Signals) else f"signal {-code}"
    return f"its process was killed by {name}"
