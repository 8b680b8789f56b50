"""Run the cells that are not done yet, keeping each as it finishes."""

import contextlib
import json
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import BadInput
from ..output.folder import RESULTS, results_folder
from .grid import Grid
from .output import write_sweep
from .workers import on_cluster, on_this_machine

FORMAT = 1


def run_sweep(
    grid: Grid,
    out: Path | None,
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[float], None],
) -> tuple[dict[str, Any], Path]:
    if workers and scheduler:
        raise BadInput("give --workers or --scheduler, not both")
    folder = out or RESULTS / f"{grid.name}-sweep-{grid.key[:8]}"
    store = folder / "cells" / grid.key
    with results_folder(folder, grid.name, overwrite or store.is_dir()) as (_, draft):
        if overwrite:
            shutil.rmtree(store, ignore_errors=True)
        store.mkdir(parents=True, exist_ok=True)
        outcomes = {cell.key: {"error": cell.error} for cell in grid.cells if cell.error}
        for cell in grid.cells:
            with contextlib.suppress(OSError, ValueError):
                outcomes[cell.key] = json.loads((store / f"{cell.key}.json").read_text("utf-8"))
        resumed = sum("summary" in outcome for outcome in outcomes.values())
        pending = list({cell.key: cell for cell in grid.cells if cell.key not in outcomes}.values())
        finishing = (
            on_cluster(pending, scheduler) if scheduler else on_this_machine(pending, workers)
        )
        with contextlib.closing(finishing):
            for done, (cell, outcome) in enumerate(finishing, 1):
                outcomes[cell.key] = outcome
                if "summary" in outcome:  # a failed cell is tried again next time
                    (draft / "cell").write_text(json.dumps(outcome), "utf-8")
                    (draft / "cell").replace(store / f"{cell.key}.json")
                progress(done / len(pending))
        summary = {
            "format": FORMAT,
            "scenario": grid.name,
            "vary": grid.axes,
            "resumed": resumed,
            "cells": [{"values": cell.values} | outcomes[cell.key] for cell in grid.cells],
        }
        write_sweep(summary, draft)
    return summary, folder
