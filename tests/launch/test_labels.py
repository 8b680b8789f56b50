"""Targets keep their labels in what a run gives."""

import json
import re
from pathlib import Path

import pytest

from support import command_json
from trackbus.launch import run

NORTHINGS = {"Zoë": 0, "007": 5000, "<b>": 10_000}


@pytest.fixture
def ships():
    rows = [f"{t},{label},{10 * t},{y}\n" for t in range(9) for label, y in NORTHINGS.items()]
    Path("ships.csv").write_text("time,target,x,y\n" + "".join(rows), "utf-8")
    Path("ships.toml").write_text("""
        models.m.modes = [{ motion = "cv", q = 1 }]
        targets.ships.file = "ships.csv"
        targets.buoy = { model = "m", position = [0, -5000] }
        sensors.s = { measures = "position", sigma = [5, 5], period = 1 }
        trackers.t = { sensors = ["s"], model = "m" }
        trackers.blind = { sensors = ["s"], model = "m", association = "gnn", velocity_sigma = 20 }
        centres.fc = { trackers = ["t"], rules = ["ci"] }
    """)
    return "ships.toml"


def northings(labels, y):
    return {(str(label), round(north, -3)) for label, north in zip(labels, y, strict=True)}


def test_each_row_of_a_result_has_the_label_of_its_target(ships):
    result, expected = run(ships), {*NORTHINGS.items(), ("buoy", -5000)}
    assert result.summary["targets"] == ["007", "<b>", "Zoë", "buoy"]
    for rows in (result.truth(), result.tracks("t"), result.tracks("fc.ci")):
        assert northings(rows["target"], rows["mean"][:, 1]) == expected
    assert set(result.tracks("blind")["target"]) == {""}
    table = result.table("tracks")
    rows = [(t, y) for t, y in zip(table["target"], table["y"], strict=True) if t is not None]
    assert northings(*zip(*rows, strict=True)) == expected


def map_names(folder):
    page = Path(folder, "report.html").read_text("utf-8")
    return [json.loads(names) for names in re.findall(r'"names":(\{"0":.*?\})', page)]


def test_a_replay_has_the_labels_without_the_files(ships):
    first = command_json("run", ships, "--transport", "inproc", "--record", "--out", "first")
    Path("ships.csv").unlink()
    assert command_json("replay", "first", "--out", "again")["targets"] == first["targets"]
    assert map_names("again")[0] == {"0": "007", "1": "<b>", "2": "Zoë", "3": "buoy"}
    assert Path("again/tracks.csv").read_bytes() == Path("first/tracks.csv").read_bytes()
