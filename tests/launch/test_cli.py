import csv
import json
import tomllib
from pathlib import Path

import pytest

from support import command, command_json
from trackbus.launch.assembly.loading import built_ins

QUICK = ("--runs", 3, "--transport", "inproc")


@pytest.mark.slow
def test_a_run_prints_a_table_and_leaves_a_folder_that_repeats_it():
    done = command("run", "imm-inside", *QUICK, "--out", "first")
    assert done.returncode == 0
    assert "fc.inside" in done.stdout
    summary = json.loads(Path("first/summary.json").read_text())
    with Path("first/metrics.csv").open() as file:
        squares = [
            float(r["position_rmse"]) ** 2 for r in csv.DictReader(file) if r["estimator"] == "t1"
        ]
    assert len(squares) == 84
    assert (sum(squares) / 84) ** 0.5 == pytest.approx(summary["estimators"]["t1"]["position_rmse"])
    again = command_json("run", "first/scenario.toml", "--transport", "inproc")
    assert again["digest"] == summary["digest"]


@pytest.mark.slow
def test_earlier_results_are_replaced_only_when_asked():
    first = command_json("run", "imm-inside", *QUICK, "--out", "out")
    refused = command("run", "imm-inside", *QUICK, "--out", "out", "--seed", 2)
    assert (refused.returncode, "--overwrite" in refused.stderr) == (2, True)
    assert json.loads(Path("out/summary.json").read_text()) == first
    second = command_json("run", "imm-inside", *QUICK, "--out", "out", "--seed", 2, "--overwrite")
    assert json.loads(Path("out/summary.json").read_text()) == second != first


def test_scenarios_lists_the_built_ins_and_prints_one_to_start_from():
    listing = command("scenarios").stdout
    assert all(name in listing for name in built_ins())
    assert tomllib.loads(command("scenarios", "imm-inside").stdout)["runs"] == 500
    assert "did you mean 'imm-inside'" in command("scenarios", "imm-insid").stderr


@pytest.mark.parametrize(
    "words",
    [
        ("--set", "sensors.s1.sigmaa=[1,1]"),
        ("--set", "nonsense"),
        ("--runs", 0),
        ("--clock", "wall", "--transport", "inproc"),
        ("--speed", 2),
        ("--fault", "to=s1,loss=0.1"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(words):
    done = command("run", "imm-inside", *words)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert not Path("results").exists()


@pytest.mark.parametrize("name", ["run", "sweep", "replay", "node"])
def test_help_and_a_missing_argument_give_no_traceback(name):
    shown, bare = command(name, "--help"), command(name)
    assert (shown.returncode, "--overwrite" in shown.stdout) == (0, True)
    assert (bare.returncode, "Missing argument" in bare.stderr) == (2, True)
