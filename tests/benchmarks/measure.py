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
    output: dict


def trackbus(*words, installed=None):
    """Run the whole command, as a user would, in a scratch folder.

    `installed` is a folder with another version of trackbus.
    """
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        line = [sys.executable, "-m", "trackbus.launch", *map(str, words), "--json"]
        env = os.environ | ({"PYTHONPATH": str(installed)} if installed else {})
        subprocess.run(
            line, cwd=folder, stdout=output, stderr=subprocess.DEVNULL, env=env, check=True
        )
        seconds = time.perf_counter() - start
        output.seek(0)
        return Finished(seconds, json.load(output))


_PEAK = """
import resource, subprocess, sys
line = [sys.executable, "-m", "trackbus.launch", *sys.argv[1:]]
subprocess.run(line, capture_output=True, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def peak_megabytes(*words):
    """Of a command. A child's peak starts at its parent's size, so a small process starts it."""
    with tempfile.TemporaryDirectory() as folder:
        peak = subprocess.check_output([sys.executable, "-c", _PEAK, *map(str, words)], cwd=folder)
    return int(peak) / (1e6 if sys.platform == "darwin" else 1e3)
