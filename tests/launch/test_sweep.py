import csv
import json
import signal
from pathlib import Path

import psutil
import pytest
from distributed import LocalCluster

from support import command, command_json, eventually, started, summary_of

SMALL = ("sweep", "imm-inside", "--runs", 3, "--set", "duration=20")
GRID = (
    *SMALL,
    "--fault",
    "to=fc,loss=0",
    "--vary",
    "faults.fault1.loss=0,0.3",
    "--vary",
    "seed=1,2",
)


@pytest.mark.slow
def test_one_worker_two_and_a_dask_cluster_give_the_same_numbers():
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster:
        ways = [("--workers", 1), ("--workers", 2), ("--scheduler", cluster.scheduler_address)]
        sweeps = [command_json(*GRID, *way, "--out", i) for i, way in enumerate(ways)]
    assert len({Path(str(i), "sweep.csv").read_text() for i in range(3)}) == 1
    cells = [cell["summary"] for cell in sweeps[0]["cells"]]
    assert cells[0]["digest"] == summary_of(changes={"runs": 3, "duration": 20})["digest"]
    local_errors = [round(cell["estimators"]["t1"]["position_rmse"], 6) for cell in cells]
    assert local_errors[0] == local_errors[2] != local_errors[1]  # common random numbers


@pytest.mark.slow
def test_an_interrupted_sweep_resumes_and_leaves_no_process():
    words = (*SMALL, "--vary", "duration=20,21,300,301", "--workers", 1)
    sweep = started(*words)
    try:
        done = eventually(lambda: list(Path().glob("results/*/cells/*/*.json")))
        workers = psutil.Process(sweep.pid).children()
        sweep.send_signal(signal.SIGKILL)
        sweep.communicate(timeout=20)  # which returns once the workers have let go of its output
    finally:
        sweep.kill()
    assert workers
    stamp = done[0].stat().st_mtime_ns
    resumed = command_json(*words)
    assert 1 <= resumed["resumed"] < 4
    assert done[0].stat().st_mtime_ns == stamp
    assert all("summary" in cell for cell in resumed["cells"])


@pytest.mark.slow
def test_failed_cells_are_reported_and_the_rest_go_on():
    Path("fatal.py").write_text(
        "import os\nfrom trackbus.nodes import Rule\n"
        "class Fatal(Rule):\n    def fuse(self, evidence, previous): os._exit(3)\n"
    )
    rules = "centres.fc.rules=fatal:Fatal,cross-covariance,ci"
    done = command(*SMALL, "--vary", rules, "--workers", 1, "--out", "out")
    assert done.returncode == 1
    assert "its process died" in done.stderr
    with Path("out/sweep.csv").open() as file:
        rows = {row["centres.fc.rules"]: row for row in csv.DictReader(file)}
    assert "single mode" in rows["cross-covariance"]["error"]
    assert float(rows["ci"]["position_rmse_low"]) < float(rows["ci"]["position_rmse"])


@pytest.mark.slow
def test_a_misspelt_key_is_bad_input_and_another_sweeps_folder_is_safe():
    assert command(*SMALL, "--vary", "sead=1,2").returncode == 2
    first = command_json(*SMALL, "--vary", "seed=1", "--out", "out")
    assert command(*SMALL, "--vary", "seed=2", "--out", "out").returncode == 2
    assert json.loads(Path("out/sweep.json").read_text()) == first


@pytest.mark.slow
def test_cells_with_different_cut_offs_are_not_compared_unseen():
    words = ("--set", "sensors.s1.detection_probability=0.9", "--workers", 1)
    sweep = command_json(*SMALL, *words, "--vary", "sensors.s1.sigma=[15,18],[1500,1800]")
    assert any("cannot be compared" in warning for warning in sweep["warnings"])
