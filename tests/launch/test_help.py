"""The command line explains itself, and forgives the ways in which people type."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
import typer
from scipy.signal import lfilter
from typer.testing import CliRunner

from support import ROOT
from trackbus.launch import BadInput, load
from trackbus.launch.commands.cli import app
from trackbus.launch.commands.options import changes_from
from trackbus.launch.scenario.faults import Fault

COMMANDS = typer.main.get_command(app).commands
SHORT = ["--set", "duration=3", "--set", "settle=0"]
SHORTENED = {"run": [*SHORT, "--transport", "inproc"], "sweep": [*SHORT, "--workers", "1"]}


def said(*words):
    done = CliRunner().invoke(app, words, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def test_the_version_is_the_packages():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert said("--version").startswith(f"trackbus {version}, ")


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_each_help_has_an_example_that_works(name, rng):
    drift = lfilter([1], [1, -0.9], rng.normal(size=1000)) + rng.normal(size=1000)
    rows = "".join(f"{time},{error}\n" for time, error in enumerate(drift))
    Path("errors.csv").write_text(f"time,range_error\n{rows}")
    shown = said(*name.split(), "-h")
    assert shown == said(*name.split(), "--help")
    lines = shown.partition("Example:")[2].strip().splitlines()
    assert f"trackbus {name}" in lines[-1]
    for line in lines:
        _, command, *words = shlex.split(line.partition(">")[0])
        if {command, *words} & {"node", "bench", "--live"}:  # in real time: check only the input
            given = COMMANDS[command].make_context(command, words).params
            assert load(given["scenario"], changes_from(given["scenario"], given["sets"]))
        else:
            assert said(command, *words, *SHORTENED.get(command, []))


def test_the_help_lists_the_keys_of_a_fault():
    listed = said("run", "-h").partition("Keys for links:")[2].partition("--record")[0]
    assert set(Fault.known_keys()) <= set(re.findall(r"\w+", listed))


@pytest.mark.parametrize("names", ["[t1,t2]", "[ t1, t2 ]", '["t1","t2"]', "['t1',t2]", '"t1,t2"'])
def test_a_list_of_names_needs_no_quotes(names):
    changes = changes_from(
        "imm-inside", [f"centres.fc.trackers={names}"], [f"from={names}, to=[fc], outage"]
    )
    document = load("imm-inside", changes).resolved()
    assert document["faults"]["fault1"]["from"] == ["t1", "t2"]
    assert document["centres"]["fc"]["trackers"] == ["t1", "t2"]


def test_several_nodes_without_brackets_are_told_so():
    with pytest.raises(BadInput, match=re.escape("in brackets, as from=[t1,t2]")):
        changes_from("imm-inside", None, ["from=t1,t2,loss=0.1"])


@pytest.mark.parametrize(
    ("changes", "meant"),
    [
        ({"centres.fx.pattern": "reduced-rate"}, "fc"),
        ({"centres.fx.pattern": None}, "fc"),
        ({"centres.fx.rules": "ci", "centres.fx.every": 2}, "fc"),
        ({"trackers.centralised.smooth": True}, "centralized"),
        ({"models.maneuver.step": 2}, "manoeuvre"),
        ({"models.maneuver.modes[0].q": 2}, "manoeuvre"),
        ({"sensor.s1.period": 2}, "sensors"),
    ],
)
def test_a_misspelt_table_gets_the_nearest_name(changes, meant):
    with pytest.raises(BadInput, match=f"did you mean '{meant}'"):
        load("imm-inside", changes)


def test_a_new_table_can_still_be_made_key_by_key():
    new = {"centres.fx.trackers": "t1,t2", "centres.fx.rules": "ci"}
    assert list(load("imm-inside", new).resolved()["centres"]) == ["fc", "fx"]
    with pytest.raises(BadInput, match=r"at least 1, not 0$"):
        load("imm-inside", new | {"centres.fx.every": 0})
