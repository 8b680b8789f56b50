"""What a run finds on its machine: files in the way, few descriptors, and odd folder names."""

import json
import os
import re
import resource
import subprocess
import tempfile
from pathlib import Path

import pytest

from support import ROOT, TRACKBUS, summary_of
from trackbus.launch import BadInput, load
from trackbus.launch.running.joining import join

SHORT = {"duration": 3, "settle": 0, "runs": 2}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"network.control": "ipc://notes.txt"}, "network.control: notes.txt is a file"),
        ({"network.endpoints.t1": "ipc://notes.txt"}, "endpoints.t1: notes.txt is a file"),
        ({"network.endpoints.t1": "ipc://./control"}, "is the path of network.control"),
    ],
)
def test_an_endpoint_on_a_taken_path_is_refused(changes, cause):
    Path("notes.txt").write_text("mine")
    with pytest.raises(BadInput, match=cause):
        summary_of(changes={"network.control": "ipc://control"} | changes, transport="zmq")
    assert Path("notes.txt").read_text() == "mine"


def test_so_is_that_of_a_node_started_by_hand():
    Path("notes.txt").write_text("mine")
    changes = {"network.control": "ipc://control", "network.endpoints.theirs": "ipc://notes.txt"}
    with pytest.raises(BadInput, match="is a file"):
        join(load(ROOT / "docs/examples/foreign.toml", changes), "theirs", None)


def run_with_limits(soft, hard):
    sets = [f"--set={key}={value}" for key, value in SHORT.items()]
    return subprocess.run(
        [*TRACKBUS, "run", "imm-inside", "--json", *sets],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard)),
        capture_output=True,
        text=True,
        timeout=120,
    )


@pytest.mark.slow
def test_too_few_descriptors_are_refused_and_as_many_as_the_refusal_asks_for_will_do():
    refused = run_with_limits(28, 28)
    assert refused.returncode == 2
    done = run_with_limits(16, int(re.search(r"ulimit -n (\d+)", refused.stderr)[1]))
    assert json.loads(done.stdout)["digest"] == summary_of(changes=SHORT)["digest"]


def test_folders_that_are_not_utf8_reach_the_workers(monkeypatch):
    folder = Path(os.fsdecode(b"caf\xe9")).absolute()
    try:
        folder.mkdir()
    except OSError:
        pytest.skip("this file system takes only UTF-8 names")
    monkeypatch.chdir(folder)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    Path("weighted.py").write_text((ROOT / "docs/examples/trace_weighted.py").read_text())
    changes = SHORT | {"centres.fc.rules": "weighted:TraceWeighted"}
    apart, together = (summary_of(changes=changes, transport=t) for t in ("zmq", "inproc"))
    assert apart["digest"] == together["digest"]
