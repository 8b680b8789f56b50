"""A process that runs cells for one sweep. It starts with today's code, and dies alone."""

import contextlib
import os
import subprocess
import sys
import threading
from multiprocessing.connection import Connection, Pipe
from typing import Any

from ...assembly.user_code import watch_reads
from .grid import Cell, run_cell
from .origins import own_digest

# The search path is its parent's, and must be in place before trackbus is looked for.
# Ctrl-C is for the parent, which then ends this.
_START = f"""
import sys
sys.path[:] = sys.argv[2:]
import signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
from {__name__} import serve
serve(sys.argv[1])
"""


class CellProcess:
    """The parent's end. It is no `multiprocessing.Process`, which Dask's workers may not start."""

    def __init__(self) -> None:
        self.pipe, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _START, str(theirs.fileno()), *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=2,  # a rule's prints must not end up in the summary
                pass_fds=[theirs.fileno()],
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
            )

    @property
    def alive(self) -> bool:
        """Whether it can take another cell."""
        return self._process.poll() is None

    def begin(self, cell: Cell) -> None:
        """Hand over a cell. `pipe` becomes readable when it is done."""
        with contextlib.suppress(OSError):  # it has died, as `outcome` will say
            self.pipe.send(cell)

    def outcome(self) -> dict[str, Any]:
        """Wait for the outcome of the cell that was begun."""
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            self.close()
            return {"error": "its process died"}

    def close(self) -> None:
        """End the process at once."""
        self._process.kill()
        with self._process:  # which closes its input and reaps it
            self.pipe.close()


def serve(descriptor: str) -> None:
    """The child's end. Its standard input is its lifeline."""
    threading.Thread(target=_follow_parent, daemon=True).start()
    own_digest()
    watch_reads()
    pipe = Connection(int(descriptor))
    os.set_inheritable(pipe.fileno(), False)
    while True:
        try:
            cell = pipe.recv()
        except EOFError:
            return
        outcome = run_cell(cell)
        sys.stdout.flush()
        pipe.send(outcome)


def _follow_parent() -> None:
    os.read(0, 1)
    os._exit(1)
