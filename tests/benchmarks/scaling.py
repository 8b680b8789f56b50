"""How time and memory grow."""

import tempfile
from pathlib import Path

import numpy as np

from measure import Line, best_of, peak_megabytes, trackbus
from support import ring
from trackbus.launch import run
from trackbus.launch.files.samples import read_measurements
from trackbus.launch.scenario.nodes import Sensor


def runs_and_duration():
    alone = "run", "imm-inside", "--transport", "inproc", "--workers", 1

    def command(*words):
        return trackbus(*alone, *words)

    base, runs, longer = command(), command("--runs", 5000), command("--set", "duration=930")
    for name, result in (("runs", runs), ("duration", longer)):
        ratio = result.seconds / base.seconds
        yield Line(
            f"Ten times the {name}",
            f"{result.seconds:.1f} s",
            f"{base.seconds:.1f} s",
            f"{ratio:.1f}×",
            "≤ 11×",
            ratio <= 11,
        )
    least, peak = (peak_megabytes(*alone, "--runs", runs) for runs in (500, 50_000))
    yield Line(
        "Peak memory of 50,000 runs",
        f"{peak:.0f} MB",
        f"500 runs {least:.0f} MB",
        f"{peak / least:.1f}×",
        "< 500 MB",
        peak < 500,
    )


def peers():
    few, many = (ring(count, runs=100, duration=60) for count in (4, 40))
    few, many = best_of(2, *(lambda s=s: run(s, workers=1) for s in (few, many)))
    yield Line(
        "Ten times the peers on a ring",
        f"{many:.1f} s",
        f"4 peers {few:.2f} s",
        f"{many / few:.1f}×",
        "≤ 12×",
        many / few <= 12,
    )


def reading():
    rng, table = np.random.default_rng(1), Sensor(measures="position", sigma=[1, 1], period=1)
    with tempfile.TemporaryDirectory() as folder:
        paths = {rows: Path(folder, f"{rows}.csv") for rows in (100_000, 1_000_000)}
        for rows, path in paths.items():
            data = np.column_stack([1.7e9 + np.arange(rows) / 10, rng.normal(0, 1e3, (rows, 2))])
            np.savetxt(path, data, "%.3f", ",", header="time,x,y", comments="")
        few, many = best_of(
            2, *(lambda p=p: read_measurements(p, table, ["x", "y"], 2) for p in paths.values())
        )
    yield Line(
        "Reading a million rows",
        f"{many:.1f} s",
        f"100,000 rows {few:.2f} s",
        f"{many / few:.1f}×",
        "linear (≤ 13×)",
        many / few <= 13,
    )
