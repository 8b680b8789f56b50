"""What an earlier version stored or sent still opens. The files in formats/ never change."""

import json
from pathlib import Path

import numpy as np
import pytest

from support import ROOT
from trackbus.bus.protocol import wire
from trackbus.bus.protocol.messages import Measurements, Message, Report, Request
from trackbus.launch import BadInput, load, read_summary, run
from trackbus.launch.commands.replay.replay import replay

STORED = ROOT / "tests/formats/1"
SECOND = 10**9
ROW = np.array([0])
EXAMPLES = [
    Message("s1", 0, 3, 3 * SECOND, Measurements(3 * SECOND, ROW, np.array([[300.5, -12]]))),
    Message("fc", 0, 0, SECOND, Request(SECOND)),
    Message(
        "t1",
        0,
        3,
        3 * SECOND,
        Report(
            3 * SECOND,
            ROW,
            np.array([[[300.0, -12, 100, 0]]]),
            np.zeros((1, 1)),
            np.diag([4.0, 4, 1, 1])[None, None],
            4,
        ),
    ),
]


def documented_frames():
    for block in (ROOT / "docs/protocol.md").read_text("utf-8").split("```frame\n")[1:]:
        topic, *payload, checksum = block.split("```")[0].split()
        yield wire.Frame(topic.encode(), bytes.fromhex("".join(payload)), bytes.fromhex(checksum))


@pytest.mark.parametrize(
    ("frame", "message"), list(zip(documented_frames(), EXAMPLES, strict=True))
)
def test_the_protocols_examples_are_exact_to_the_byte(frame, message):
    assert wire.encode(frame.topic, message) == frame
    assert wire.encode(frame.topic, wire.decode(frame, wire.Contract(type(message.body)))) == frame


@pytest.mark.parametrize(
    "again",
    [
        lambda: run(load(STORED / "scenario.toml")),
        lambda: replay(STORED / "bus.mcap", {}, lambda share: None),
    ],
    ids=["scenario", "recording"],
)
def test_version_1_gives_its_stored_summary(again):
    stored, summary = read_summary(STORED), again().summary
    assert stored.keys() <= summary.keys()
    for name, figures in stored["estimators"].items():
        assert figures.keys() <= summary["estimators"][name].keys()
        assert summary["estimators"][name]["position_rmse"] == pytest.approx(
            figures["position_rmse"]
        )
    for name, statistics in stored["links"].items():
        assert statistics.items() <= summary["links"][name].items()


def test_a_recording_of_version_2_is_verified_and_gives_its_stored_summary():
    folder = ROOT / "tests/formats/2"
    stored, summary = read_summary(folder), replay(folder, {}, lambda share: None).summary
    assert not any("verified" in note for note in summary["notes"])
    for name, figures in stored["estimators"].items():
        now = summary["estimators"][name]
        assert now["position_rmse"] == pytest.approx(figures["position_rmse"])
    for name, statistics in stored["links"].items():
        assert statistics.items() <= summary["links"][name].items()


def test_a_newer_summary_is_refused():
    Path("summary.json").write_text(json.dumps(read_summary(STORED) | {"format": 2}))
    with pytest.raises(BadInput, match="version 2 is newer than 1; upgrade trackbus"):
        read_summary(".")
