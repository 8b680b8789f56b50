"""The parent of a run's node processes: it imports once, and forks each of them.

Orders come on standard input, as a node's name with its brief, or with none to kill it. Each end of
a node goes to standard output, as its name with its exit code. The nursery has one thread and no
sockets, and runs no user's code, so every node starts as clean as a new process would.
"""

import contextlib
import gc
import os
import select
import shutil
import signal
import sys
import threading
import traceback
from pathlib import Path
from typing import Any, NoReturn

import msgpack

from ..scenario.spec import Spec
from .memory import keep_freed_memory
from .processes import ANY_TEXT
from .worker import serve_as_node

_LOOK_EVERY = 0.05  # seconds, for nodes that have ended by themselves


class _Nursery:
    def __init__(self) -> None:
        self._news = os.dup(1)
        os.dup2(2, 1)  # a rule's prints must not end up in the summary
        self._lifeline = os.pipe()  # which closes for the nodes, however this process ends
        self._nodes: dict[int, str] = {}  # by pid
        self._folders: set[str] = set()

    def serve(self) -> None:
        orders = msgpack.Unpacker(unicode_errors=ANY_TEXT)
        try:
            while True:
                if select.select([0], [], [], _LOOK_EVERY)[0]:
                    if not (chunk := os.read(0, 65536)):
                        return
                    orders.feed(chunk)
                for node, brief in orders:
                    self._start(node, brief) if brief else self._kill({node})
                for pid in list(self._nodes):
                    self._reap(pid, os.WNOHANG)
        finally:
            self._kill(set(self._nodes.values()))
            for folder in self._folders:  # a launcher that was killed could not
                shutil.rmtree(folder, ignore_errors=True)

    def _start(self, node: str, brief: dict[str, Any]) -> None:
        self._folders.add(brief["sockets"])
        if pid := os.fork():
            self._nodes[pid] = node
        else:
            self._become(node, brief)

    def _kill(self, nodes: set[str]) -> None:
        pids = [pid for pid, node in self._nodes.items() if node in nodes]
        for pid in pids:
            os.kill(pid, signal.SIGKILL)
        for pid in pids:
            self._reap(pid, 0)

    def _reap(self, pid: int, options: int) -> None:
        ended, status = os.waitpid(pid, options)
        if ended:
            news: Any = msgpack.packb([self._nodes.pop(pid), os.waitstatus_to_exitcode(status)])
            with contextlib.suppress(BrokenPipeError):
                os.write(self._news, news)

    def _become(self, node: str, brief: dict[str, Any]) -> NoReturn:
        code = 1
        try:
            os.dup2(self._lifeline[0], 0)
            for descriptor in (self._news, *self._lifeline):
                os.close(descriptor)
            threading.Thread(target=_follow_parent, daemon=True).start()
            with contextlib.suppress(OSError):  # Linux shows this name in `top` and `ps -e`
                Path("/proc/self/comm").write_text(node, "utf-8")
            code = serve_as_node(brief)
        except SystemExit as stop:
            code = stop.code if isinstance(stop.code, int) else 1
        except BaseException:
            traceback.print_exc()
        finally:
            with contextlib.suppress(Exception):
                sys.stdout.flush()
            os._exit(code)


def _follow_parent() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)  # pyright: ignore[reportAttributeAccessIssue]
    Spec.model_rebuild()
    keep_freed_memory()
    gc.freeze()  # so that no collection pauses a node to look through its imports
    _Nursery().serve()
    os._exit(0)
