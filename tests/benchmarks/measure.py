"""Timing that is fair on a shared machine."""

import json
import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple


class Line(NamedTuple):
    measure: str
    ours: str
    other: str
    ratio: str
    goal: str
    met: bool


def best_of(rounds, *contenders):
    """Each contender's shortest time. They take turns, so a slow spell hits them alike."""
    best = [float("inf")] * len(contenders)
    for _ in range(rounds):
        for i, contender in enumerate(contenders):
            start = time.perf_counter()
            contender()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


class Finished(NamedTuple):
    seconds: float
    peak_megabytes: float
    output: dict


def trackbus(*words, installed=None):
    """Run the whole command, as a user would, in a scratch folder.

    `installed` is a folder with another version of trackbus.
    """
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        line = [sys.executable, "-m", "trackbus.launch", *map(str, words), "--json"]
        env = os.environ | ({"PYTHONPATH": str(installed)} if installed else {})
        process = subprocess.Popen(
            line, cwd=folder, stdout=output, stderr=subprocess.DEVNULL, env=env
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, status
        if status:
            raise RuntimeError(f"trackbus {words} failed")
        output.seek(0)
        unit = 1e6 if sys.platform == "darwin" else 1e3
        return Finished(seconds, usage.ru_maxrss / unit, json.load(output))
