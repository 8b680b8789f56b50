"""Real processes: the same numbers as in one, and a clean end however the run ends."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from support import command, command_json, eventually, started, summary_of, workers_of

LONG = ("run", "imm-inside", "--runs", 2, "--set", "duration=500000")


def gone(workers):
    def dead(worker):
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return eventually(lambda: all(map(dead, workers.values())), seconds=10)


@pytest.fixture
def long_run():
    launcher = started(*LONG)
    try:
        yield launcher, workers_of(launcher, 6)
    finally:
        launcher.kill()
        launcher.communicate()


@pytest.mark.slow
def test_each_node_has_its_own_process_and_the_numbers_are_those_of_one_process():
    apart, together = command_json("run", "imm-inside"), summary_of()
    assert len({node["pid"] for node in apart["nodes"].values()} - {os.getpid()}) == 6
    for key in ("digest", "estimators", "links"):
        assert apart[key] == together[key]


@pytest.mark.slow
def test_runs_at_once_on_a_busy_machine_agree_and_do_not_collide():
    spin = [sys.executable, "-c", "import time\nt = time.time()\nwhile time.time() < t + 60: pass"]
    spinner = subprocess.Popen(spin)
    try:
        runs = [started("run", "imm-inside", "--runs", 20, "--json") for _ in range(3)]
        digests = {json.loads(run.communicate(timeout=120)[0])["digest"] for run in runs}
    finally:
        spinner.kill()
        spinner.wait()
    assert digests == {summary_of(changes={"runs": 20})["digest"]}
    assert len(list(Path("results").glob("*/summary.json"))) == 3


@pytest.mark.parametrize("transport", ["zmq", "inproc"])
def test_a_node_that_raises_ends_the_run_with_its_name_and_error(transport):
    Path("broken.py").write_text(
        "from trackbus.nodes import Rule\n"
        "class Broken(Rule):\n"
        "    def fuse(self, evidence, previous):\n"
        "        raise KeyError('no luck')\n"
    )
    rule = "centres.fc.rules=broken:Broken"
    done = command("run", "imm-inside", "--set", rule, "--transport", transport)
    assert (done.returncode, done.stderr) == (
        1,
        "trackbus: node 'fc' failed: KeyError: 'no luck'\n",
    )
    assert not list(Path("results").iterdir())


def test_a_killed_node_ends_the_run_with_its_name(long_run):
    launcher, workers = long_run
    workers["t2"].kill()
    assert "'t2' failed: its process was killed by SIGKILL" in launcher.communicate(timeout=20)[1]
    assert launcher.returncode == 1
    assert gone(workers)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_process_outlives_the_launcher(long_run, how):
    launcher, workers = long_run
    launcher.send_signal(how)
    assert "Traceback" not in launcher.communicate(timeout=20)[1]
    assert launcher.returncode != 0
    assert gone(workers)
