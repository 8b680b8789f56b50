"""In virtual time, a node that works ahead hears and says what it would have in step."""

import pytest

from support import differences, one_by_one
from trackbus.bus.drivers.inproc import LocalStage
from trackbus.launch import load, run
from trackbus.launch.results.outcome import passages_of

SHORT = {"runs": 1, "duration": 20, "settle": 2}
BAD = {"loss": 0.2, "jitter": 2.5, "duplicate": 0.2}
CRASHES = {
    "faults.a": {"node": "s1", "crash": 3.5, "restart": 6},
    "faults.b": {"node": "fc", "crash": 6, "restart": 11.25},
}
CASES = {
    "faults everywhere": ("imm-inside", {"faults.f": BAD}),
    "crashes": ("imm-inside", CRASHES | {"faults.f": {"delay": 1.5}}),
    "a slow sensor": ("imm-inside", {"sensors.s2.period": 7.3, "sensors.s1.period": 0.4}),
    "polls": ("imm-inside", {"centres.fc.pattern": "fc-driven", "faults.f": BAD}),
    "feedback": ("async-oatfa", {}),
    "a shared channel": ("imm-inside", {"faults.f": {"bit_rate": 12000, "shared": True}}),
    "a hierarchy": ("hierarchy", {}),
    "a ring": ("mesh", {"duration": 8, "centres.*.rules": "consensus"}),
    "revisits": ("adaptive-revisit", {}),
    "registration": ("collocated-bias", {"duration": 8}),
}


@pytest.mark.parametrize("case", CASES)
def test_it_changes_nothing(case):
    scenario = load(CASES[case][0], SHORT | CASES[case][1])
    ahead, in_step = run(scenario), one_by_one(scenario)
    assert ahead.summary["digest"] == in_step.summary["digest"]
    assert not list(differences(ahead.summary, in_step.summary, 0))
    assert sorted(passages_of(ahead)) == sorted(passages_of(in_step))


def test_it_takes_fewer_rounds_than_instants_and_has_the_ranks_work_at_once(monkeypatch):
    rounds, grant = [], LocalStage.grant
    monkeypatch.setattr(LocalStage, "grant", lambda s, g: (rounds.append(set(g)), grant(s, g))[1])
    run(load("imm-inside", {"runs": 1, "duration": 200}))
    assert len(rounds) < 200
    assert any({"s1", "t1", "fc"} <= granted for granted in rounds)
