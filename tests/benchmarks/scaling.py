"""How time and memory grow."""

import tempfile
from pathlib import Path

import numpy as np

from measure import Line, best_of, trackbus
from trackbus.launch.files.samples import read_measurements
from trackbus.launch.scenario.nodes import Sensor


def runs_and_duration():
    def run(*words):
        return trackbus("run", "imm-inside", "--transport", "inproc", "--workers", 1, *words)

    base, runs, longer = run(), run("--runs", 5000), run("--set", "duration=930")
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
    peak = run("--runs", 50_000).peak_megabytes
    yield Line(
        "Peak memory of 50,000 runs",
        f"{peak:.0f} MB",
        f"500 runs {base.peak_megabytes:.0f} MB",
        f"{peak / base.peak_megabytes:.1f}×",
        "< 500 MB",
        peak < 500,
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
