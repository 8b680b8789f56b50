"""A run's folder is whole, however long the run and whatever its folders are called."""

import copy
import csv
import json
import os
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from support import ONE_MODE
from trackbus.launch import load, read_summary, run
from trackbus.launch.results.terminal import describe
from trackbus.launch.scoring import history

TARGETS = 100


def long_run(duration):
    """Three scans, scored every second."""
    changes = {
        "runs": 1,
        "settle": 0,
        "duration": duration,
        "targets.aircraft": {"position": [0, 0], "legs": [{"duration": 1}], "count": TARGETS},
        "sensors.s1.period": duration / 2,
        "trackers": {
            name: {"sensors": ["s1"], "model": "manoeuvre", "velocity_sigma": 5} for name in "ab"
        },
        "centres": {},
    }
    return load("imm-inside", ONE_MODE | changes)


def test_memory_does_not_grow_with_the_rows(monkeypatch):
    monkeypatch.setattr(history, "_IN_MEMORY", 1)

    def peak(duration):
        scenario = long_run(duration)
        tracemalloc.start()
        run(scenario)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(2)  # imports
    one_number_a_row = 8 * TARGETS * 900
    assert peak(1000) - peak(100) < one_number_a_row


@pytest.mark.slow
def test_tracks_are_whole_and_the_page_says_that_it_is_not():
    result = run(long_run(300))
    result.save("out")
    tracks = copy.copy(result).tracks("a")
    assert np.array_equal(tracks["time"], np.repeat(result.times, TARGETS))
    assert np.array_equal(tracks["track"], result.truth()["track"])
    with Path("out/tracks.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["estimator"] == "a"]
    assert np.array_equal([float(row["x"]) for row in rows], tracks["mean"][:, 0])
    assert np.array_equal([float(row["sigma_y"]) for row in rows], np.sqrt(tracks["cov"][:, 1, 1]))
    page = Path("out/report.html").read_text("utf-8")
    assert "Thinned to one scored instant in 2; tracks.csv has them all." in page
    data = json.loads(page.partition('id="data">')[2].partition("</script>")[0])["map"]
    assert data["times"] == result.times[::2].tolist()
    assert all(len(layer["x"]) == TARGETS * len(data["times"]) for layer in data["layers"])


def test_a_folder_whose_name_is_not_utf_8():
    folder = Path(os.fsdecode(b"caf\xe9"))
    try:
        folder.mkdir()
    except (OSError, UnicodeError):
        pytest.skip("this file system has only UTF-8 names")
    (folder / "truth.csv").write_text("time,x,y\n0,0,0\n20,100,0\n")
    path = folder / os.fsdecode(b"\xe9t\xe9.toml")
    path.write_text(
        'models.m.modes = [{ motion = "cv", q = 1 }]\n'
        'targets.a.file = "truth.csv"\n'
        'sensors.s = { measures = "position", sigma = [5, 5], period = 1 }\n'
        'trackers.t = { sensors = ["s"], model = "m" }\n'
    )
    result = run(load(path))
    result.save("out")
    assert read_summary("out") == result.summary
    assert describe(result.summary).encode().startswith(rb"\xe9t\xe9: 1 run")
    assert r"caf\\xe9" in Path("out/report.html").read_text("utf-8")
    assert run(load("out/scenario.toml")).summary["digest"] == result.summary["digest"]
