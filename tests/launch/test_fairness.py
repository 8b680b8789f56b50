"""A run depends neither on the other runs in its batch nor on the other rules in its list."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from support import figures
from trackbus.launch import load, run

SECOND_RADAR = {
    "sensors.far": {"measures": "range-bearing", "sigma": [20, 0.001], "period": 2.5},
    "sensors.far.position": [-38000, 29000],  # as far away as the first, so either may be surer
    "trackers.other": {"sensors": ["far"], "model": "turning", "velocity_sigma": 300},
    "centres.fc.trackers": ["radar", "other", "eo"],
    "targets.aircraft.spread": 8000,
}


@pytest.mark.parametrize(
    ("scenario", "changes"),
    [
        ("radar-eo-t2tf", {"centres.fc.pattern": "reduced-rate", "centres.fc.every": 3}),
        ("radar-eo-t2tf", SECOND_RADAR | {"duration": 40}),
        (
            "imm-inside",
            {"centres.fc.pattern": "reduced-rate", "sensors.s1.detection_probability": 0.2},
        ),
    ],
)
def test_the_first_run_is_the_same_alone(scenario, changes):
    short = {"duration": 120, "trackers.centralized": None}
    alone, together = (run(load(scenario, short | changes | {"runs": n})) for n in (1, 40))
    for name in alone.summary["estimators"]:
        assert_allclose(alone.tracks(name)["mean"], together.tracks(name)["mean"], atol=1e-4)


def test_no_target_depends_on_which_is_the_first_in_the_batch():
    def second_target(first):
        targets = {
            name: {"legs": [], "position": position, "velocity": [0, 200]}
            for name, position in (("a", first), ("b", [20000, 0]))
        }
        changes = SECOND_RADAR | {"targets": targets, "runs": 1, "duration": 40}
        tracks = run(load("radar-eo-t2tf", changes)).tracks("fc.cross-covariance")
        return tracks["mean"][tracks["track"] == 1]

    assert_allclose(second_target([20000, 5000]), second_target([-30000, 20000]), atol=1e-6)


def test_a_rule_that_changes_its_evidence_in_place_harms_no_other():
    Path("careless.py").write_text(
        "from trackbus.nodes import Rule, ci\n"
        "class Careless(Rule):\n"
        "    needs = ('covariance', 'modes')\n"
        "    def fuse(self, evidence, previous):\n"
        "        for track in [*evidence.gaussians, *evidence.mixtures]:\n"
        "            track.cov[:] *= 2\n"
        "            track.mean[:] += 1\n"
        "        return ci(evidence.gaussians)\n"
    )
    rules, short = ["ci", "information", "chernoff"], {"runs": 3, "duration": 15}
    alone, together = (
        figures(changes=short | {"centres.fc.rules": listed})
        for listed in (rules, ["careless:Careless", *rules])
    )
    assert alone.items() <= together.items()
