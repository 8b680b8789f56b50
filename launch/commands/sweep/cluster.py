"""Cells run on a Dask cluster.

A worker outlives sweeps and runs several cells at once, so it runs none itself: its modules would
be old, and one cell could kill the others. It hands them to processes that last for one sweep.
"""

import contextlib
import queue
import sys
import threading
import time
import uuid
from collections.abc import Sequence
from typing import Any

from ...errors import BadInput
from .grid import Cell
from .process import CellProcess
from .workers import Outcomes

_SCHEDULER_PATIENCE = 10  # seconds
_POLL = 0.5  # seconds between looks at the scheduler's workers, while no cell finishes

_idle: list[tuple[str, CellProcess]] = []  # on a worker, each with its sweep
_idle_lock = threading.Lock()


def on_cluster(cells: Sequence[Cell], address: str, wait: float) -> Outcomes:
    """Outcomes as they finish. Gives up once the scheduler has had no worker for `wait` seconds."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise BadInput(
            '--scheduler needs Dask; install trackbus with the extra "cluster"'
        ) from None
    try:
        client = Client(address, timeout=_SCHEDULER_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BadInput(f"cannot reach a Dask scheduler at {address}: {error}") from None
    sweep = uuid.uuid4().hex
    rounds = [list(cells)]
    with client:
        while rounds:
            together, finished = rounds.pop(), queue.SimpleQueue()
            futures = {client.submit(_run, cell, sweep, pure=False): cell for cell in together}
            for future in futures:
                future.add_done_callback(finished.put)
            for _ in together:
                future = _next(finished, client, address, wait)
                try:
                    outcome = future.result()
                except Exception as error:  # whatever befell the worker
                    if isinstance(error, KilledWorker) and len(together) > 1:
                        rounds.append([futures[future]])  # Dask blames all that the worker held
                        continue
                    _has_workers(client, address)
                    outcome = {"error": f"{type(error).__name__}: {error}"}
                yield futures[future], outcome
        with contextlib.suppress(Exception):  # failing that, the next sweep ends them
            client.run(_end_idle, on_error="ignore")


def _next(finished: queue.SimpleQueue[Any], client: Any, address: str, wait: float) -> Any:
    deserted_since = None
    while True:
        with contextlib.suppress(queue.Empty):
            return finished.get(timeout=_POLL)
        if _has_workers(client, address):
            if deserted_since is not None:
                print(f"The scheduler at {address} has workers again", file=sys.stderr, flush=True)
            deserted_since = None
        elif deserted_since is None:
            deserted_since = time.monotonic()
            waiting = f"The scheduler at {address} has no workers; waiting up to {wait:g} s for one"
            print(waiting, file=sys.stderr, flush=True)
        elif time.monotonic() - deserted_since >= wait:
            raise OSError(
                f"the scheduler at {address} had no workers for {wait:g} s. Start some with `dask "
                f"worker {address}`, or give a longer --wait; the same command resumes the sweep"
            )


def _has_workers(client: Any, address: str) -> bool:
    try:
        return bool(client.nthreads())
    except Exception:  # Dask has many ways to say so
        raise OSError(f"lost the scheduler at {address}; the same command resumes") from None


def _run(cell: Cell, sweep: str) -> dict[str, Any]:
    _end_idle(but=sweep)
    with _idle_lock:
        process = _idle.pop()[1] if _idle and _idle[-1][0] == sweep else CellProcess()
    process.begin(cell)
    outcome = process.outcome()
    if process.alive:
        with _idle_lock:
            _idle.append((sweep, process))
    return outcome


def _end_idle(but: str | None = None) -> None:
    with _idle_lock:
        for sweep, process in list(_idle):
            if sweep != but:
                _idle.remove((sweep, process))
                process.close()
