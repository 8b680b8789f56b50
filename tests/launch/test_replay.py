import json
import resource
import shutil
import subprocess
from pathlib import Path

import msgpack
import pytest
from mcap.reader import make_reader

from support import ROOT, TRACKBUS, command, command_json, eventually, started
from trackbus.bus.protocol import recording
from trackbus.launch import BadInput, load
from trackbus.launch.commands.replay.replay import replay
from trackbus.launch.commands.run import Runner

FAULTS = {
    "faults.a": {"loss": 0.2, "jitter": 1.5, "duplicate": 0.2, "corrupt": 0.1},
    "faults.b": {"node": "fc", "crash": 12, "restart": 14.5},
    "faults.c": {"node": "fc", "clock_offset": 0.1},
}


def record(scenario="imm-inside", changes=None, how=("inproc", "virtual", 1)):
    with Path("bus.mcap").open("wb") as file:
        loaded = load(scenario, {"runs": 2, "duration": 20} | (changes or {}))
        return Runner(loaded, *how).run(recording=file).summary


def again(changes=None):
    return replay(Path("bus.mcap"), changes or {}, lambda share: None).summary


@pytest.mark.parametrize(
    ("scenario", "changes", "how"),
    [
        ("imm-inside", FAULTS, ("zmq", "virtual", 1)),
        ("imm-inside", FAULTS | {"centres.fc.pattern": "fc-driven"}, ("inproc", "virtual", 1)),
        ("imm-inside", {"faults.a": {"to": "fc", "delay": 0.4}}, ("zmq", "wall", 15)),
        ("async-oatfa", FAULTS, ("inproc", "virtual", 1)),
        ("crossing-targets", {"centres.fc.rules": "ci"} | FAULTS, ("inproc", "virtual", 1)),
    ],
)
def test_a_replay_gives_the_same_figures_exactly(scenario, changes, how):
    live, replayed = record(scenario, changes, how), again()
    for key in ("digest", "estimators", "links"):
        assert replayed[key] == live[key]
    assert replayed["complete"]


def test_another_rule_gives_what_it_would_have_given_live():
    live = record(changes=FAULTS | {"centres.fc.rules": "information"})["estimators"][
        "fc.information"
    ]
    record(changes=FAULTS | {"centres.fc.rules": "ci", "centres.fc.full_reports": True})
    replayed = again({"centres.fc.rules": "information"})["estimators"]["fc.information"]
    assert replayed == live | {"bytes_per_second": None}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"centres.fc.rules": "ci"}, r"needs covariance.*centres\.fc\.full_reports=true"),
        ({"centres.fc.pattern": "lt-driven"}, "changing centres.fc.pattern would alter"),
        ({"faults.f.loss": 0.1}, "changing faults.f would alter"),
        ({"centres.fc.rules": "oatfa"}, "feedback from 'fc' would alter the traffic"),
    ],
)
def test_what_the_traffic_cannot_support_is_refused(changes, message):
    record(changes={"centres.fc.rules": "inside"})
    with pytest.raises(BadInput, match=message):
        again(changes)


def test_a_recording_never_imports_code():
    rule = "trace_weighted:TraceWeighted"
    module = Path(shutil.copy(ROOT / "docs/examples/trace_weighted.py", "."))
    live = record(changes={"centres.fc.rules": ["ci", rule]})
    module.write_text(module.read_text() + "\nopen('imported', 'w').close()\n")
    for changes in ({}, {"centres.fc.rules.0": "naive"}):
        with pytest.raises(BadInput, match="never makes trackbus import code"):
            again(changes)
    assert not Path("imported").exists()
    assert again({"centres.fc.rules": f"ci,{rule}"})["digest"] == live["digest"]


def test_the_mcap_library_reads_it():
    live = record(changes={"faults.f": {"to": "fc", "delay": 0.25}})
    with Path("bus.mcap").open("rb") as file:
        found = list(make_reader(file).iter_messages(topics=["t1->fc"]))
    assert len(found) == live["links"]["t1->fc"]["sent"]
    _, channel, message = found[3]
    assert (channel.message_encoding, message.publish_time, message.log_time) == (
        "msgpack",
        3e9,
        3.25e9,
    )
    assert msgpack.unpackb(msgpack.unpackb(message.data)["frame"][1])["kind"] == "report"


@pytest.mark.slow
def test_a_run_that_is_killed_replays_up_to_the_cut():
    run = started(
        "run", "imm-inside", "--runs", 2, "--set", "duration=100000", "--record", "--out", "o"
    )
    try:
        eventually(
            lambda: Path("o/bus.mcap").exists() and Path("o/bus.mcap").stat().st_size > 300_000
        )
    finally:
        run.kill()
        run.communicate()
    summary = command_json("replay", "o")
    assert not summary["complete"]
    assert "cut off at" in summary["notes"][0]
    fused = summary["estimators"]["fc.inside"]
    assert (fused["availability"], fused["age"], fused["position_rmse"] < 20) == (1, 0, True)
    assert fused["bytes_per_second"] > 400


def test_a_cut_anywhere_is_survived(rng):
    record(changes=FAULTS)
    whole = Path("bus.mcap").read_bytes()
    for size in rng.integers(3000, len(whole) - 3000, 12):
        Path("bus.mcap").write_bytes(whole[:size])
        assert not again()["complete"]


def test_other_files_and_newer_versions_are_refused(monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(recording, "FORMAT", 3)
        record()
    with pytest.raises(BadInput, match="version 3 is newer than 2"):
        again()
    for content in (b"", b"time,x,y\n1,2,3\n"):
        Path("bus.mcap").write_bytes(content)
        assert command("replay", "bus.mcap").returncode == 2


@pytest.mark.slow
@pytest.mark.parametrize("room", [50_000, 1_000_000])  # too little for the recording; the report
def test_a_full_disk_gets_a_clear_error_and_spares_earlier_results(room):
    words = ["run", "imm-inside", "--runs", "2", "--transport", "inproc", "--record", "--out", "o"]
    command_json(*words)
    before = {path: path.read_bytes() for path in Path("o").iterdir()}
    done = subprocess.run(
        [*TRACKBUS, *words, "--overwrite", "--seed", "2"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
    assert "cannot write to o" in done.stderr
    assert {path: path.read_bytes() for path in Path("o").iterdir()} == before
    assert json.loads(before[Path("o/summary.json")])["seed"] == 1


def test_the_notes_of_a_replay_are_of_the_rules_that_it_ran():
    lossy = {"faults.f": {"to": "fc", "loss": 0.3}, "centres.fc.full_reports": True}
    live = record(changes=lossy | {"centres.fc.rules": "information,ci"})
    assert "fell back to the rule 'inside'" in live["notes"][0]
    assert again()["notes"] == live["notes"]
    assert again({"centres.fc.rules": "ci"})["notes"] == []
