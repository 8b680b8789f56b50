"""Batches that share their sensors and trackers give what each gives alone."""

from pathlib import Path

import pytest

from support import differences, is_joined, one_by_one
from trackbus.launch import load, run

SHORT = {"runs": 9, "duration": 14, "settle": 2, "trackers.centralized": None}
EVENTS = {"centres.fc.pattern": "lt-driven", "centres.fc.threshold": 20}
LOSS = {"faults.f": {"to": "fc", "loss": 0.3}}
WORST = {"loss": 0.3, "burst": 3, "jitter": 2.0, "duplicate": 0.2, "corrupt": 0.1, "retries": 1}
CRASH = {"faults.c": {"node": "t1", "crash": 4, "restart": 8}}
CASES = {
    "loss": ("imm-inside", LOSS | {"centres.fc.rules": "information,inside,ci"}),
    "parts of uneven sizes": ("imm-inside", LOSS | {"runs": 50, "duration": 5}),
    "events": ("imm-inside", EVENTS | {"centres.fc.rules": "information,inside,ci"}),
    "events on a bad link": ("imm-inside", EVENTS | CRASH | {"faults.f": {"to": "fc"} | WORST}),
    "a cap on messages": (
        "imm-inside",
        EVENTS | {"faults.f": {"to": "fc", "messages_per_second": 0.3, "queue": 1}},
    ),
    "a deadline": (
        "imm-inside",
        {"faults.f": {"from": "t2", "jitter": 1.5}, "centres.fc.deadline": 0.4},
    ),
    "events beside a steady centre": (
        "imm-inside",
        EVENTS | {"centres.steady": {"trackers": ["t1", "t2"], "rules": ["ci"]}},
    ),
    "events with misses": ("imm-inside", EVENTS | {"sensors.s1.detection_probability": 0.4}),
    "clutter": ("crossing-targets", LOSS | {"runs": 5, "duration": 8}),
    "events in clutter": ("crossing-targets", EVENTS | {"runs": 5, "duration": 8}),
}
# A batch rounds its sums for the NIS to 10⁻⁴, and has over ten terms. All else is to 10⁻¹⁵ or so.
ROUNDING = 1e-5


@pytest.mark.parametrize("case", CASES)
def test_figures_bytes_counters_and_notes_are_those_of_separate_batches(case):
    name, changes = CASES[case]
    scenario = load(name, SHORT | changes)
    assert is_joined(scenario)
    joined, apart = run(scenario).summary, one_by_one(scenario).summary
    assert not list(differences(joined, apart, ROUNDING))
    if joined["kernels"] == "compiled":  # these work row by row, so they round alike
        assert joined["digest"] == apart["digest"]


@pytest.mark.slow
def test_each_run_numbers_its_own_reports_which_then_take_their_own_bytes():
    """A number above 127 takes a second byte."""
    scenario = load("imm-inside", SHORT | EVENTS | {"duration": 400, "centres.fc.rules": "ci"})
    links = run(scenario).summary["links"]
    assert 127 < links["t1->fc"]["sent"] / SHORT["runs"] < 400
    assert links == one_by_one(scenario).summary["links"]


@pytest.mark.slow
@pytest.mark.parametrize("case", ["events on a bad link", "clutter"])
def test_processes_give_the_same(case):
    scenario = load(CASES[case][0], SHORT | CASES[case][1])
    here, there = (run(scenario, transport=way).summary for way in ("inproc", "zmq"))
    assert here["digest"] == there["digest"]
    assert not list(differences(here, there, 0))


def test_a_rule_still_serves_one_batch():
    Path("lone.py").write_text(
        "from trackbus.nodes import Rule, ci\n"
        "class Lone(Rule):\n"
        "    def fuse(self, evidence, previous):\n"
        "        [run] = set(evidence.held[0].ids >> 32)\n"
        "        assert vars(self).setdefault('run', run) == run\n"
        "        return ci(evidence.gaussians)\n"
    )
    scenario = load("imm-inside", SHORT | EVENTS | {"centres.fc.rules": "lone:Lone,ci"})
    assert is_joined(scenario)
    found = run(scenario).summary["estimators"]
    assert found["fc.lone:Lone"]["nees"] == found["fc.ci"]["nees"]


def test_a_run_that_is_not_finite_spoils_no_other_batch():
    Path("frail.py").write_text(
        "import numpy as np\n"
        "from trackbus.nodes import Gaussian, Rule, ci\n"
        "class Frail(Rule):\n"
        "    def fuse(self, evidence, previous):\n"
        "        mean, cov = ci(evidence.gaussians)\n"
        "        lost = evidence.held[0].ids[:, None] >> 32 == 1\n"
        "        return Gaussian(np.where(lost, np.nan, mean), cov)\n"
    )
    scenario = load("imm-inside", SHORT | LOSS | {"centres.fc.rules": "frail:Frail"})
    joined, apart = run(scenario).summary, one_by_one(scenario).summary
    assert joined["estimators"]["fc.frail:Frail"]["availability"] == pytest.approx(8 / 9)
    assert not list(differences(joined, apart, ROUNDING))


def test_a_jump_in_some_runs_costs_the_others_no_bytes():
    """The truth steps by about the 100 sigmas at which a track starts afresh."""
    rows = (f"{t},{10 * t + 1880 * (t > 8)},0" for t in range(15))
    Path("path.csv").write_text("\n".join(["time,x,y", *rows]))
    changes = {"targets.aircraft": {"file": "path.csv"}, "centres.fc.rules": "inside"}
    changes["models.manoeuvre"] = {"modes": [{"motion": "cv", "q": 0.5}]}
    scenario = load("imm-inside", SHORT | LOSS | changes)
    joined, apart = run(scenario).summary, one_by_one(scenario).summary
    assert 0 < joined["nodes"]["t1"]["counters"]["jumps"] < SHORT["runs"]
    assert not list(differences(joined, apart, ROUNDING))


@pytest.mark.parametrize(
    "changes",
    [
        {"faults.g": {"from": "s1", "delay": 1.5}},
        {"faults.g": {"node": "fc", "crash": 5}},
        {"faults.g": {"node": "s1", "clock_offset": 0.1}},
        {"faults.g": {"to": "fc", "bit_rate": 9600}},
        {"centres.fc.pattern": "fc-driven"},
        {"centres.fc.rules": "oatfa"},
        {"centres.fc.encoding": "compact"},
        {"centres.top": {"centres": ["fc"], "rules": ["ci"]}, "centres.fc.rules": "ci"},
    ],
)
def test_batches_stay_apart_where_more_than_their_centres_may_differ(changes):
    assert not is_joined(load("imm-inside", SHORT | LOSS | changes))
