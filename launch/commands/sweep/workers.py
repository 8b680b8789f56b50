"""Cells run in parallel on this machine. Outcomes come as they finish."""

import os
from collections.abc import Generator, Sequence
from multiprocessing.connection import wait
from typing import Any

from .grid import Cell
from .process import CellProcess

Outcomes = Generator[tuple[Cell, dict[str, Any]], None, None]


def on_this_machine(cells: Sequence[Cell], workers: int | None) -> Outcomes:
    """Unlike a pool, this loses only one cell when a process dies, and can stop at once."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    waiting = list(reversed(cells))
    idle: list[CellProcess] = []
    busy: dict[Any, tuple[CellProcess, Cell]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < (workers or cores or 1):
                process, cell = idle.pop() if idle else CellProcess(), waiting.pop()
                busy[process.pipe] = process, cell
                process.begin(cell)
            for pipe in wait(busy):
                process, cell = busy[pipe]
                outcome = process.outcome()
                del busy[pipe]
                if process.alive:
                    idle.append(process)
                yield cell, outcome
    finally:
        for process in [*idle, *(process for process, _ in busy.values())]:
            process.close()
