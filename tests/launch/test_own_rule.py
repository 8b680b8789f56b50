import shutil
from pathlib import Path

import pytest

from support import CONSISTENT, ROOT, summary_of
from trackbus.launch import BadInput, NodeFailure, load
from trackbus.launch.assembly.loading import built_ins

NAME = "trace_weighted:TraceWeighted"


@pytest.fixture
def scenario():
    Path("study").mkdir()
    shutil.copy(ROOT / "docs/examples/trace_weighted.py", "study")
    return shutil.copy(built_ins()["imm-inside"], "study")


@pytest.mark.slow
def test_the_example_works_in_every_driver(scenario):
    changes = {"centres.fc.rules": [NAME], "runs": 30, "duration": 20}
    together = summary_of(scenario, changes)
    assert together["estimators"][f"fc.{NAME}"]["nees"] == CONSISTENT
    assert summary_of(scenario, changes, transport="zmq")["digest"] == together["digest"]
    real = summary_of(scenario, changes, transport="zmq", clock="wall", speed=20)
    assert real["estimators"][f"fc.{NAME}"]["availability"] > 0


@pytest.mark.parametrize(
    ("body", "error", "message"),
    [
        ("class Other(Rule): pass", BadInput, "no subclass 'Mine'.*It has: Other"),
        ("class Mine(Rule): needs = ['covarience']", BadInput, "did you mean 'covariance'"),
        ("class Mine(Rule", BadInput, "SyntaxError"),
        ("class Mine(Rule): pass", NodeFailure, "Mine must define fuse"),
        ("class Mine(Rule):\n def fuse(self, e, p): return [0], [1]", NodeFailure, "the shapes"),
        (
            "class Mine(Rule): assumes = [Assumption('pigs fly', lambda setup: False)]",
            BadInput,
            "assumes that pigs fly",
        ),
    ],
)
def test_a_faulty_rule_is_explained(scenario, body, error, message):
    Path("study/mine.py").write_text(f"from trackbus.nodes import *\n{body}\n")
    with pytest.raises(error, match=message):
        load(scenario, {"centres.fc.rules": "mine:Mine"})
        summary_of(scenario, {"centres.fc.rules": "mine:Mine", "runs": 1})
