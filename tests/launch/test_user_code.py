"""A user's modules are always those of the scenario's folder, as they are now."""

import importlib
import os
import sys
from pathlib import Path

import pytest

from trackbus.launch import load, run
from trackbus.launch.assembly.loading import built_ins

# The first tracker's track, with its covariance times GAIN. So the NEES goes as 1 / GAIN.
RULE = """
import importlib
from trackbus.nodes import Gaussian, Rule
{top}
class Mine(Rule):
    def fuse(self, evidence, previous):
        {inside}
        track = evidence.gaussians[0]
        return Gaussian(track.mean, GAIN * track.cov)
"""
WAYS = {
    "direct": ("from gain import GAIN", "", "gain.py"),
    "indirect": ("from relay import GAIN", "", "gain.py"),
    "package": ("from kit import GAIN", "", "kit/gain.py"),
    "plain folder": ("from loose import gain; GAIN = gain.GAIN", "", "loose/gain.py"),
    "in fuse": ("", "from gain import GAIN", "gain.py"),
    "computed": ("", "GAIN = importlib.import_module('ga' + 'in').GAIN", "gain.py"),
}


def study(folder, way, gain):
    top, inside, helper = WAYS[way]
    files = {
        "s.toml": built_ins()["imm-inside"].read_text(),
        "mine.py": RULE.format(top=top, inside=inside),
        "relay.py": "from gain import GAIN",
        "kit/__init__.py": "from .gain import GAIN",
        helper: f"GAIN = {gain}",
    }
    for name, text in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(text)
        os.utime(Path(folder, name), (1e9, 1e9))  # so that bytecode could not tell an edit


def loaded(folder, rule="mine:Mine"):
    return load(f"{folder}/s.toml", {"centres.fc.rules": rule, "runs": 1, "duration": 12})


def gain_of(scenario):
    first, *_, fused = run(scenario).summary["estimators"].values()
    return pytest.approx(first["nees"] / fused["nees"])


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_shows_at_the_next_load(way):
    for gain in (2, 4):
        study("a", way, gain)
        assert gain_of(loaded("a")) == gain


@pytest.mark.parametrize("way", WAYS)
def test_namesakes_in_two_folders_do_not_mix(way):
    study("a", way, 2)
    study("b", way, 4)
    a, b = loaded("a"), loaded("b")
    assert [gain_of(scenario) for scenario in (a, b, a)] == [2, 4, 2]


def test_a_rule_in_a_package_follows_its_edits():
    for gain in (2, 4):
        study("a", "package", gain)
        Path("a/kit/rule.py").write_text(RULE.format(top="from .gain import GAIN", inside=""))
        assert gain_of(loaded("a", "kit.rule:Mine")) == gain


def test_a_module_that_the_program_imported_is_shared_but_its_namesake_is_not(monkeypatch):
    study("a", "in fuse", 2)
    study("b", "in fuse", 4)
    monkeypatch.syspath_prepend(Path("a").resolve())
    sys.modules.pop("gain", None)
    importlib.import_module("gain").GAIN = 8
    assert gain_of(loaded("a")) == 8
    assert gain_of(loaded("b")) == 4


def test_a_file_beside_the_scenario_does_not_hide_a_library():
    study("a", "direct", 2)
    for name in ("colorsys", "psutil"):
        Path(f"a/{name}.py").write_text("raise RuntimeError")
    Path("a/gain.py").write_text("import colorsys, psutil, scipy.special\nGAIN = 2")
    assert gain_of(loaded("a")) == 2
