"""Nodes that the launcher does not start."""

import contextlib
import json
import stat
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest

from support import ROOT, SAME_RMSE, balanced, command, eventually, free_port, started
from trackbus.launch import BadInput, NodeFailure, load, run

SCENARIO = ROOT / "docs/examples/foreign.toml"


@pytest.fixture
def control():
    return f"tcp://127.0.0.1:{free_port()}"


@pytest.fixture
def own():
    """Takes the processes that a test starts, and ends them with it."""
    processes = []
    yield lambda process: processes.append(process) or process
    for process in processes:
        process.kill()
        process.communicate()


def foreign(control):
    return subprocess.Popen(
        [sys.executable, ROOT / "docs/examples/foreign_tracker.py", control, "theirs", "fc"]
    )


@pytest.mark.slow
def test_a_foreign_trackers_tracks_are_fused_with_a_built_in_ones(control, own):
    tracker = own(foreign(control))
    changes = {"network.control": control, "duration": 20}
    summary = run(load(SCENARIO, changes), transport="zmq", clock="wall", speed=5).summary
    assert tracker.wait(10) == 0
    assert summary["nodes"]["theirs"]["pid"] == tracker.pid
    assert (
        summary["links"]["theirs->fc"]["delivered"]
        == summary["links"]["s2->theirs"]["delivered"]
        == 21
    )
    errors = {name: e["position_rmse"] for name, e in summary["estimators"].items()}
    assert errors["fc.ci"] < (1 - SAME_RMSE) * min(errors["ours"], errors["theirs"])
    assert summary["notes"] == []


@pytest.mark.slow
def test_a_centre_outlives_a_vanished_peer_and_takes_it_back(control, own):
    first, replaced = own(foreign(control)), threading.Event()

    def progress(share):
        if share > 0.2:
            first.kill()
        if share > 0.4 and not replaced.is_set():
            replaced.set()
            own(foreign(control))

    scenario = load(SCENARIO, {"network.control": control, "duration": 50, "runs": 2})
    summary = run(scenario, transport="zmq", clock="wall", speed=10, progress=progress).summary
    assert summary["nodes"]["fc"]["counters"]["restarts_noticed"] == 1
    assert summary["estimators"]["fc.ci"]["availability"] == 1
    # Half a scan's period parts an estimate that is mostly fresh from one that is not.
    assert summary["estimators"]["fc.ci"]["age"] < 0.5 < summary["estimators"]["theirs"]["age"]
    assert all(map(balanced, summary["links"].values()))
    assert "'theirs' vanished during the run." in summary["notes"]


@pytest.mark.slow
def test_a_slow_subscribers_losses_are_counted():
    stopped = []

    def progress(share):
        if not stopped:
            stopped.extend(p for p in psutil.Process().children(True) if p.name() == "t1")
            stopped[0].suspend()
        if share == 1:
            with contextlib.suppress(psutil.NoSuchProcess):
                stopped[0].resume()

    changes = {
        "duration": 4000,
        "score_every": 1000,
        "runs": 20,
        "centres": {},
        "models.manoeuvre": {"modes": [{"motion": "cv", "q": 1}]},
    }
    changes |= {"trackers.t2": None, "trackers.centralized": None, "sensors.s2": None}
    summary = run(
        load("imm-inside", changes), transport="zmq", clock="wall", speed=2000, progress=progress
    ).summary
    link = summary["links"]["s1->t1"]
    assert (link["sent"], balanced(link)) == (4001, True)
    assert link["dropped_by_reason"]["unreached"] > 0  # how many depends on the system's buffers


@pytest.mark.slow
def test_every_node_started_by_hand_in_any_order_with_keys(control, own):
    launcher, member = (command("keys", name).stdout.strip() for name in ("lead", "member"))
    assert stat.S_IMODE(Path("lead.key_secret").stat().st_mode) == 0o600
    assert command("keys", "lead").returncode == 2
    text = (
        SCENARIO.read_text()
        .replace("external = true\n", "")
        .replace("duration = 30", "duration = 10")
    )
    network = f'{control}"\nlauncher_key = "{launcher}"\nallowed_keys = ["{member}"]'
    Path("s.toml").write_text(text.replace('tcp://127.0.0.1:5600"', network))
    assert (
        "is not network.launcher_key"
        in command("node", "s.toml", "fc", "--key", "member.key_secret").stderr
    )

    others = [own(started("node", "s.toml", "theirs", "--key", "member.key_secret"))]
    lead = own(started("node", "s.toml", "fc", "--key", "lead.key_secret", "--speed", 10, "--json"))
    others += [
        own(started("node", "s.toml", name, "--key", "member.key_secret"))
        for name in ("s2", "ours", "s1")
    ]
    summary = json.loads(lead.communicate(timeout=90)[0])
    assert summary["links"]["theirs->fc"]["delivered"] == 11
    assert eventually(lambda: [other.poll() for other in others] == [0] * 4)


def test_a_node_that_never_comes_is_named(control):
    changes = {"network.control": control, "network.wait": 0.3}
    changes |= {"sensors.s1.external": True}
    with pytest.raises(NodeFailure, match=r"'s1' failed: it did not join"):
        run(load(SCENARIO, changes), transport="zmq", clock="wall")


def test_an_address_beyond_this_machine_needs_keys_or_consent():
    """Only loaded, never bound."""
    outside = {"network.control": "tcp://192.0.2.1:5600"}
    with pytest.raises(BadInput, match="can be reached from other machines"):
        load(SCENARIO, outside)
    assert load(SCENARIO, outside | {"network.insecure": True}).resolved()["network"]["insecure"]
