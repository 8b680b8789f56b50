"""Cells run in parallel: in local processes, or on a Dask cluster. Outcomes come as they finish."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from multiprocessing.connection import wait
from typing import Any

from ..errors import BadInput
from .grid import Cell, run_cell

Outcomes = Generator[tuple[Cell, dict[str, Any]], None, None]

_SCHEDULER_PATIENCE = 10  # seconds


def on_this_machine(cells: Sequence[Cell], workers: int | None) -> Outcomes:
    """Unlike a pool, this loses only one cell when a process dies, and can stop at once."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    context, waiting = multiprocessing.get_context("spawn"), list(reversed(cells))
    processes, idle, busy = [], [], {}
    try:
        while waiting or busy:
            while waiting and len(busy) < (workers or cores or 1):
                if not idle:
                    ours, theirs = context.Pipe()
                    processes.append(context.Process(target=_serve, args=[theirs], daemon=True))
                    processes[-1].start()
                    theirs.close()
                    idle.append(ours)
                busy[pipe := idle.pop()] = waiting.pop()
                pipe.send(busy[pipe])
            ready: list[Any] = wait(busy)
            for pipe in ready:
                try:
                    outcome = pipe.recv()
                    idle.append(pipe)
                except (EOFError, OSError):
                    outcome = {"error": "its process died"}
                yield busy.pop(pipe), outcome
    finally:
        for process in processes:
            process.kill()
            process.join()


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # a rule's prints must not end up in the summary
    threading.Thread(target=_follow_parent, daemon=True).start()
    while True:
        pipe.send(run_cell(pipe.recv()))


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def on_cluster(cells: Sequence[Cell], address: str) -> Outcomes:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise BadInput(
            '--scheduler needs Dask; install trackbus with the extra "cluster"'
        ) from None
    try:
        client = Client(address, timeout=_SCHEDULER_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BadInput(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        futures: dict[Any, Cell] = {
            client.submit(run_cell, cell, pure=False): cell for cell in cells
        }
        for future in as_completed(futures, loop=client.loop):
            done: Any = future
            try:
                outcome = done.result()
            except Exception as error:  # whatever befell the worker
                outcome = {"error": f"{type(error).__name__}: {error}"}
            yield futures[future], outcome
