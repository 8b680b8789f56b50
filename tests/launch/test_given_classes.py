"""Classes in place of names: in this process, in nodes' processes and in sweeps."""

import importlib
import json
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from support import ROOT, command
from trackbus.launch import BadInput, NodeFailure, load, run, sweep
from trackbus.nodes import Filter, Gaussian, Rule, ci

SHORT = {"runs": 2, "duration": 4, "settle": 1}
WIDE = """
import functools
from trackbus.nodes import Gaussian, Rule, ci

FACTOR = {}

@functools.cache
def factor():
    return FACTOR

class Wide(Rule):
    def fuse(self, evidence, previous):
        fused = ci(evidence.gaussians)
        return Gaussian(fused.mean, factor() * fused.cov)
"""


@pytest.fixture
def cell(monkeypatch):
    """Runs text as a notebook does: in `__main__`, with no file behind it."""
    main = type(sys)("__main__")
    monkeypatch.setitem(sys.modules, "__main__", main)

    def execute(text):
        exec(compile(text, "<cell>", "exec"), vars(main))
        return main

    return execute


def with_rules(*rules):
    return load("imm-inside", SHORT | {"centres.fc.rules": ["ci", *rules]})


def widening(summary):
    """By how much each rule after `ci` has scaled its covariance, which divides the NEES."""
    first, *others = (e["nees"] for e in summary["estimators"].values() if e["rule"])
    return [pytest.approx(first / other) for other in others]


def test_a_notebooks_rule_gives_one_answer_on_both_transports(cell):
    scenario = with_rules(cell(WIDE.format(2)).Wide)
    here, apart = (run(scenario, transport=t).summary for t in ("inproc", "zmq"))
    assert "fc.__main__:Wide" in here["estimators"]
    assert (widening(apart), apart["digest"]) == ([2], here["digest"])


@pytest.mark.slow
def test_every_kind_of_class_can_be_given(cell):
    examples = ROOT / "docs/examples"
    cell((examples / "drag.py").read_text() + (examples / "bistatic.py").read_text())
    main = cell(
        "from trackbus.nodes import Filter, Track, UserTracker\n"
        "class Same(Filter): pass\n"
        "class Still(UserTracker):\n"
        "    def update(self, scan): return [Track('a', [300, 500, 0, 0], 1e4 * np.eye(4))]"
    )
    own = {"sensors": ["east"], "model": "coasting", "tracker": main.Still}
    named = load(examples / "own_parts.toml", SHORT)
    given = named.changed(
        {f"sensors.{name}.measures": main.BistaticRange for name in named.resolved()["sensors"]}
        | {"models.coasting.modes[0].motion": main.Drag, "trackers.t.filter": main.Same}
        | {"trackers.own": own}
    )
    apart, expected = run(given, transport="zmq"), run(named).summary["estimators"]["t"]
    assert apart.summary["estimators"]["t"]["nees"] == pytest.approx(expected["nees"])
    assert apart.tracks("own")["mean"][-1].tolist() == pytest.approx([300, 500, 0, 0])
    (only,) = sweep(given, {"seed": [1]}).summary["cells"]
    assert only["summary"]["digest"] == apart.summary["digest"]


def test_an_error_in_another_process_names_the_cell_and_the_line(cell):
    main = cell(
        "from trackbus.nodes import UserTracker\n"
        "class Broken(UserTracker):\n"
        "    def update(self, scan): return 1 / 0"
    )
    own = {"sensors": ["s1"], "model": "manoeuvre", "tracker": main.Broken}
    scenario = load("imm-inside", SHORT | {"trackers": {"own": own}, "centres": None})
    with pytest.raises(NodeFailure, match=r"<cell>, line 3: .*ZeroDivisionError"):
        run(scenario, transport="zmq")


@pytest.mark.slow
def test_a_sweep_resumes_until_the_class_or_its_variables_change(cell):
    def swept(rule):
        summary = sweep(with_rules(rule), {"seed": [1]}, out="out").summary
        return summary["resumed"], widening(summary["cells"][0]["summary"])

    assert swept(cell(WIDE.format(2)).Wide) == (0, [2])
    assert swept(cell(WIDE.format(2)).Wide) == (1, [2])
    assert swept(cell("FACTOR = 3").Wide) == (0, [3])
    assert swept(cell(WIDE.format(3).replace("factor() *", "2 * factor() *")).Wide) == (0, [6])


@pytest.mark.slow
def test_a_script_resumes_its_sweep_until_a_late_import_changes():
    Path("study.py").write_text(
        WIDE.format(1).replace("return FACTOR", "import tuning; return tuning.FACTOR")
        + "from trackbus.launch import load, sweep\n"
        + f"scenario = load('imm-inside', {SHORT} | {{'centres.fc.rules': ['ci', Wide]}})\n"
        + "sweep(scenario, {'seed': [1]}, out='out')"
    )
    for factor, resumed in ((2, 0), (2, 1), (5, 0)):
        Path("tuning.py").write_text(f"FACTOR = {factor}")
        subprocess.run([sys.executable, "study.py"], check=True)
        summary = json.loads(Path("out/sweep.json").read_text())
        assert (summary["resumed"], widening(summary["cells"][0]["summary"])) == (resumed, [factor])


def test_namesakes_stay_apart(cell):
    def scaled_by(factor):
        class Scaled(Rule):
            def fuse(self, evidence, previous):
                fused = ci(evidence.gaussians)
                return Gaussian(fused.mean, factor * fused.cov)

        return Scaled

    two, three = scaled_by(2), scaled_by(3)
    assert widening(run(with_rules(two, three).resolved()).summary) == [2, 3]
    result = sweep(with_rules(), {"centres.fc.rules": [["ci", two], ["ci", three]]}, workers=1)
    assert [widening(each["summary"]) for each in result.summary["cells"]] == [[2], [3]]
    assert len(set(result.table()["centres.fc.rules"])) == 2


def test_an_imported_class_runs_as_it_is_here_and_not_as_its_files_are(monkeypatch, tmp_path):
    Path("given_tuning.py").write_text("FACTOR = 2")
    Path("given_rule.py").write_text(
        "import given_tuning"
        + WIDE.format(1).replace("return FACTOR", "return given_tuning.FACTOR")
    )
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("given_rule")
    module.given_tuning.FACTOR = 4
    assert widening(run(with_rules(module.Wide), transport="zmq").summary) == [4]


def test_a_resolved_scenario_is_json_and_loads_again(cell):
    scenario = with_rules(cell(WIDE.format(2)).Wide)
    result, document = run(scenario), scenario.resolved()
    assert run(json.loads(json.dumps(document))).summary["digest"] == result.summary["digest"]
    cell(WIDE.format(3).replace("factor()", "other()").replace("FACTOR", "OTHER"))
    assert widening(run(document).summary) == [2]
    result.save("out")
    done = command("run", "out/scenario.toml")
    assert (done.returncode, "belongs to a notebook or script" in done.stderr) == (2, True)


def test_a_resolved_scenario_finds_its_files_and_classes_from_any_folder():
    shutil.copytree(ROOT / "docs/examples", "elsewhere")
    rules = {"centres.fc.rules": ["trace_weighted:TraceWeighted"]}
    scenario = load("elsewhere/flight.toml", SHORT | rules)
    again = load(scenario.resolved() | {"description": "a copy"})
    assert again.resolved() == scenario.resolved() | {"description": "a copy"}
    assert run(again).summary["digest"] == run(scenario).summary["digest"]


def test_what_cannot_be_sent_runs_here_and_is_refused_for_other_processes():
    class Locked(Rule):
        lock = threading.Lock()

        def fuse(self, evidence, previous):
            return ci(evidence.gaussians)

    scenario = with_rules(Locked)
    assert widening(run(scenario).summary) == [1]
    with pytest.raises(BadInput, match=r"cannot send .*Locked.*lock.*in __init__"):
        run(scenario, transport="zmq")
    with pytest.raises(BadInput, match="cannot send"):
        sweep(scenario, {"seed": [1]})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"centres.fc.rules": [Filter]}, "Filter is no subclass of trackbus.nodes.Rule"),
        ({"trackers.t1.filter": Filter(None)}, "give the class Filter itself"),
        ({"centres.fc.options": {"gain": [print]}}, "options.gain.0: must be a number, text"),
        ({"centres.fc.options": {"kind": Filter}}, "options.kind: must be a number, text"),
    ],
)
def test_what_is_no_fitting_class_or_option_is_refused(changes, words):
    with pytest.raises(BadInput, match=words):
        load("imm-inside", changes)
