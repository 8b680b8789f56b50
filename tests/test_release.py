"""What was written against a release still works, and what it stored still opens."""

import csv
import functools
import inspect
import json
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer.main

import trackbus.launch
import trackbus.nodes
from support import ROOT, command, command_json, free_port
from trackbus.launch import load, read_summary, run
from trackbus.launch.commands.cli import Clock, Transport, app

RELEASE = ROOT / "tests/releases/0.1.0"
EXAMPLES, STORED = RELEASE / "examples", RELEASE / "stored"
SHORT = {"runs": 1, "duration": 12, "settle": 0}
SWEEP = ("sweep", "lossy-link", "--runs", 2, "--set", "duration=12", "--set", "settle=2")
# Estimators whose maths has been corrected since, by scenario. All others keep their figures.
CORRECTED = {
    # Turns at an unknown rate are predicted to second order.
    "imm-three-mode": {"t1", "t2", "centralized", "fc.information", "fc.ci"},
    # Measurements of vague tracks are linearised again.
    "radar-eo-imf": {"centralized"},
    "radar-eo-t2tf": {"radar", "centralized", "fc.cross-covariance", "fc.information"},
    # Where scans are missed, joint errors follow a track's whole life. From its last 12 scans
    # alone, a slow filter had a NEES of 0.5; see `tests/nodes/fusion/test_row_histories.py`.
    "crossing-targets": {"fc.inside"},
}


def frozen(name):
    return json.loads((RELEASE / name).read_text())


def example(name):
    return runpy.run_path(str(EXAMPLES / name))


def errors(scenario, changes, **options):
    estimators = run(load(scenario, changes), **options).summary["estimators"]
    return {name: figures["position_rmse"] for name, figures in estimators.items()}


def rows(path):
    with Path(path).open() as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("name", frozen("position_rmse.json"))
def test_a_scenario_gives_its_figures_as_a_file_and_by_name(name):
    released = frozen("position_rmse.json")[name]
    for scenario in (RELEASE / f"scenarios/{name}.toml", name):
        now = errors(scenario, SHORT)
        assert released.keys() <= now.keys()
        for estimator in released.keys() - CORRECTED.get(name, set()):
            assert now[estimator] == pytest.approx(released[estimator]), estimator


@pytest.mark.parametrize("name", CORRECTED)
def test_a_correction_leaves_the_means_of_a_mild_case(name):
    """Within the 1% by which another seed moves a thousand runs."""
    means = frozen("means.json").get(name)
    now = errors(name, {"runs": 60, "duration": 30} if means else SHORT)
    for estimator, error in (means or frozen("position_rmse.json")[name]).items():
        assert now[estimator] == (error and pytest.approx(error, rel=0.01))


def test_the_flight_with_the_example_rule():
    rule = "trace_weighted:TraceWeighted"
    found = errors(EXAMPLES / "flight.toml", {"centres.fc.rules": [rule], "runs": 10})
    assert found[f"fc.{rule}"] < found["t2"]  # the worse of the two that it fuses


def test_the_foreign_tracker_joins_and_is_fused():
    control = f"tcp://127.0.0.1:{free_port()}"
    scenario = load(EXAMPLES / "foreign.toml", {"network.control": control, "duration": 10})
    words = [sys.executable, EXAMPLES / "foreign_tracker.py", control, "theirs", "fc"]
    with subprocess.Popen(words) as tracker:
        try:
            summary = run(scenario, transport="zmq", clock="wall", speed=5).summary
            assert tracker.wait(30) == 0
        finally:
            tracker.kill()
    link = summary["links"]["theirs->fc"]
    assert (link["delivered"] > 0, link["rejected"]) == (True, 0)
    assert summary["estimators"]["theirs"]["position_rmse"] is not None


def test_the_studies_run_every_case():
    filters, consistency = example("filters.py"), example("consistency.py")
    for case, keys in filters["CASES"].values():
        estimators = filters["track"](case | SHORT, keys, 1).summary["estimators"]
        assert all(np.isfinite(figures["position_rmse"]) for figures in estimators.values())
    for changes in [*consistency["CASES"].values(), *consistency["PATTERNS"].values()]:
        assert re.fullmatch(r"[\d.]+ / [\d.]+", consistency["nees"](changes | SHORT))


def test_the_converters_write_scenarios_that_run():
    lines = []
    for k in range(40):  # along y = 0 at 2 m/s, seen without noise
        x, time = 10 + 0.1 * k, 50_000 * k
        lines.append((f"R {x} 0 2" if k % 2 else f"L {x} 0") + f" {time} {x} 0 2 0")
    Path("drive.txt").write_text("\n".join(lines))
    example("udacity.py")["convert"](Path("drive.txt"), Path("drive"))
    assert errors("drive/scenario.toml", {})["lidar"] < 0.15  # the lidar's stated sigma

    scans, fixes = [], []
    for k in range(40):
        at = [50.0, float(k)]
        scans.append(
            {"sensorID": 1 + k % 2, "time": k, "ownshipPosition": [0, 0], "measurement": at}
        )
        fixes.append({"time": k, "targetID": 1, "position": at})
    Path("scenario1_detections.json").write_text(json.dumps(scans))
    Path("scenario1_groundTruth.json").write_text(json.dumps(fixes))
    example("autoferry.py")["convert"](Path(), "1", Path("ferry"))
    assert errors("ferry/scenario.toml", {})["fc.information"] is not None


def test_the_api_pages_examples_run():
    blocks = re.findall(r"```python\n(.*?)```", (RELEASE / "api.md").read_text(), re.DOTALL)
    assert len(blocks) == 2
    for block in blocks:
        exec(block, {})


@pytest.mark.parametrize(("name", "released"), frozen("calls.json").items())
def test_a_call_keeps_its_parameters_and_needs_no_more(name, released):
    call = functools.reduce(getattr, name.split("."), trackbus)
    now = inspect.signature(call).parameters
    for place, (parameter, kind, *default) in enumerate(released):
        assert now[parameter].kind.name in (kind, "POSITIONAL_OR_KEYWORD")
        assert kind == "KEYWORD_ONLY" or list(now)[place] == parameter
        assert default in ([], [now[parameter].default])
    inspect.signature(call).bind(**{p[0]: None for p in released if len(p) == 2})


def test_a_result_has_its_documented_parts():
    result = run(load("crossing-targets", SHORT))
    assert result.scenario.name == "crossing-targets"
    name = next(iter(result.summary["estimators"]))
    curves = "position_rmse velocity_rmse nees availability age mode_probabilities"
    for key in f"{curves} first_mode_probabilities gospa coverage false_tracks".split():
        assert len(result.metrics(name)[key]) == len(result.times)
    assert {"time", "track", "mean", "cov"} <= result.tracks(name).keys()
    assert {"time", "track", "mean"} <= result.truth().keys()
    result = run(load("collocated-bias", SHORT))
    registration = next(iter(result.scenario.resolved()["registrations"]))
    parts = "names rmse bound nees output_mse first_estimate first_sigma first_truth"
    assert set(parts.split()) <= result.biases(registration).keys()


def test_a_rule_is_given_what_the_api_page_lists():
    Path("probe.py").write_text(
        """
from trackbus.nodes import Assumption, Estimate, Evidence, Mixture, Rule

def two_modes(setup):
    return [(t.name, t.model.modes) for t in setup.trackers] == [("t1", 2), ("t2", 2)]

class Probe(Rule):
    needs = ("covariance", "modes")
    assumes = [Assumption("each has two modes", two_modes)]

    def fuse(self, evidence, previous):
        assert isinstance(evidence, Evidence) and list(evidence.trackers) == ["t1", "t2"]
        assert evidence.gaussians[0].cov.shape == (1, 4, 4)
        if evidence.time >= 2e9:
            assert isinstance(previous, Estimate) and isinstance(previous.mixture, Mixture)
            assert previous.time == evidence.time - 10**9
        return evidence.mixtures[0]
"""
    )
    found = errors("imm-inside", SHORT | {"centres.fc.rules": "probe:Probe"})
    assert found["fc.probe:Probe"] == pytest.approx(found["t1"])
    assert issubclass(trackbus.launch.BadInput, ValueError)
    assert issubclass(trackbus.launch.NodeFailure, Exception)


def test_the_command_line_keeps_its_flags_and_needs_no_more():
    released, now = frozen("flags.json"), {}
    for name, action in typer.main.get_command(app).commands.items():
        for place, parameter in enumerate(action.params):
            option = parameter.opts[0].startswith("-")
            for spelling in parameter.opts if option else [f"argument {place}"]:
                now[f"{name} {spelling}"] = parameter
    for key, was in released.items():
        flag = now[key]
        assert (flag.multiple, getattr(flag, "is_flag", False)) == (was["repeatable"], was["flag"])
        assert was["required"] or (not flag.required and flag.default == was["default"]), key
    commands = {key.split()[0] for key in released}
    assert all(key in released for key in now if now[key].required and key.split()[0] in commands)
    assert {"zmq", "inproc", "virtual", "wall"} <= {*Transport, *Clock}


def test_a_stored_run_opens_and_its_scenario_repeats_its_files():
    stored, result = read_summary(STORED / "run"), run(load(STORED / "run/scenario.toml"))
    result.save("again")
    assert stored.keys() <= read_summary("again").keys()
    for name in ("metrics.csv", "tracks.csv"):
        for old, new in zip(rows(STORED / "run" / name), rows(f"again/{name}"), strict=True):
            for was, now in zip(old, new[: len(old)], strict=True):  # new columns come last
                assert was == now or float(now) == pytest.approx(float(was), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("state", ["as stored", "interrupted", "under other keys"])
def test_a_stored_sweep_is_run_again_with_a_note_and_loses_nothing(state):
    shutil.copytree(STORED / "sweep", "out")
    stored = json.loads(Path("out/sweep.json").read_text())
    if state == "interrupted":
        for path in [*Path("out").glob("sweep.*"), next(Path("out").glob("cells/*/*"))]:
            path.unlink()
    elif state == "under other keys":  # as when scenarios have gained a key with a default
        next(Path("out/cells").iterdir()).rename("out/cells/0123456789abcdef")
        assert command(*SWEEP, "--vary", "seed=1,3", "--out", "out").returncode == 2

    def contents():
        return {path.read_bytes() for path in Path("out").rglob("*.*")}

    before = contents()
    sweep = command_json(*SWEEP, "--vary", "seed=1,2", "--workers", 1, "--out", "out")
    assert before <= contents()
    assert (sweep["resumed"], "run again" in sweep["notes"][0]) == (0, True)
    assert stored.keys() <= sweep.keys()
    assert set(rows(STORED / "sweep/sweep.csv")[0]) <= set(rows("out/sweep.csv")[0])
    for old, new in zip(stored["cells"], sweep["cells"], strict=True):
        for name, figures in old["summary"]["estimators"].items():
            now = new["summary"]["estimators"][name]
            assert now["position_rmse"] == pytest.approx(figures["position_rmse"])
