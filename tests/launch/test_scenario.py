import math
from pathlib import Path

import pytest

from support import chance_nees, summary_of
from trackbus.launch import BadInput, load, run
from trackbus.launch.assembly.loading import built_ins
from trackbus.launch.scenario.changes import parse_fault, parse_value, split_values

TEXT = built_ins()["imm-inside"].read_text()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensors.s1.sigam": 1}, "sensors.s1.sigam: unknown key; did you mean 'sigma'? Allowed:"),
        ({"trackers.t1.sensors": ["s3"]}, "trackers.t1.sensors: there is no sensor 's3'"),
        ({"trackers.t2": None}, "centres.fc.trackers: there is no tracker 't2'"),
        ({"models.manoeuvre.transition.1": [0.5, 0.6]}, "transition[1]: must sum to 1, but"),
        ({"sensors.s1.sigma": [15, -1]}, "sensors.s1.sigma[1]: must be above 0, not -1"),
        ({"sensors.s1.sigma": [1, 1, 1]}, "sensors.s1.sigma: has 3 numbers; needs 2"),
        ({"sensors.s1.period": math.nan}, "sensors.s1.period: must be a finite number"),
        ({"centres.fc.pattern": "fullrate"}, "did you mean 'full-rate'"),
        ({"centres.fc.rules": ["insde"]}, "no rule 'insde'; did you mean 'inside'"),
        ({"centres.fc.rules": ["ci", "ci"]}, "'ci' is listed twice"),
        ({"centres.fc.rules": "cross-covariance"}, "single mode, which is not so here. Rules that"),
        (
            {"centres.fc.trackers": "t1,centralized"},
            "by s1 -> t1 -> fc and by s1 -> centralized -> fc",
        ),
        ({"centres.fc.rules": "nowhere:Rule"}, "cannot import 'nowhere'"),
        ({"runs": "many"}, "runs: must be a whole number, not 'many'"),
        ({"runs": 10**9}, "runs: must be at most 10,000,000"),
        ({"duration": None}, "duration: missing"),
        ({"duration": 1e7}, "scored instants are over the limit"),
        ({"settle": 100}, "settle: nothing is scored"),
        ({"targets.aircraft.legs": []}, "exactly one of `model`, `legs` and `file`"),
        ({"trackers.s1": {"sensors": "s1", "model": "manoeuvre"}}, "name is taken by sensors.s1"),
        ({"faults.f": {"to": "fx", "loss": 0.1}}, "faults.f.to: there is no node 'fx'"),
        ({"faults.f": {"from": "s1", "to": "fc", "loss": 0.1}}, "faults.f: matches no link"),
        ({"faults.f": {"to": "fc"}}, "faults.f: does nothing"),
        ({"faults.f": {"crash": 3}}, "faults.f.crash: applies only to a node"),
        ({"faults.f": {"loss": 0.9, "burst": 2}}, "burst: must be at least 9"),
        ({"format": 2, "new_key": 1}, "version 2 is newer than 1; upgrade trackbus"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_key(changes, message):
    with pytest.raises(BadInput) as raised:
        load("imm-inside", changes)
    assert str(raised.value).startswith("imm-inside: ")
    assert message in str(raised.value)


def test_broken_toml_is_located():
    Path("s.toml").write_text("duration = 3\nruns = \n")
    with pytest.raises(BadInput, match=r"s\.toml: not valid TOML.*line 2"):
        load("s.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_scenario_saved_on_windows_is_the_same_scenario(encoding):
    Path("s.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert load("s.toml").resolved() == load("imm-inside").resolved()


@pytest.mark.parametrize("name", built_ins())
def test_every_built_in_has_a_centre_fc_and_a_baseline_centralized(name):
    resolved = load(name).resolved()
    assert "fc" in resolved["centres"] or len(resolved["centres"]) > 1
    assert "centralized" in resolved["trackers"]


def test_a_change_gives_a_new_scenario_and_degrees_become_radians():
    first = load("imm-manoeuvre")
    second = first.changed({"targets.aircraft.legs[1].turn_rate": 0.2})
    rates = [s.resolved()["targets"]["aircraft"]["legs"][1]["turn_rate"] for s in (first, second)]
    assert rates == [math.radians(3), 0.2]


def test_values_from_the_command_line():
    assert [parse_value(t) for t in ("3", "[1, 2]", "fc-driven", "")] == [
        3,
        [1, 2],
        "fc-driven",
        None,
    ]
    assert split_values('[1,2],{a=1,b=2},"x,y"') == ["[1,2]", "{a=1,b=2}", '"x,y"']
    assert parse_fault("to=7,loss=0.3,outage") == {"to": "7", "loss": 0.3, "outage": True}


@pytest.mark.slow
def test_a_run_is_the_same_in_any_batch_and_its_truth_ignores_the_sensors():
    few = run(load("imm-inside", {"runs": 1}))
    many = run(load("imm-inside", {"runs": 7, "sensors.s2.period": 0.3}))
    assert many.truth()["mean"] == pytest.approx(few.truth()["mean"], rel=1e-12)
    assert many.tracks("t1")["mean"] == pytest.approx(few.tracks("t1")["mean"], rel=1e-9)


@pytest.mark.slow
def test_bytes_are_those_of_one_run_and_each_rule_is_charged_what_it_would_need_alone():
    one, many = (summary_of(changes={"runs": runs}) for runs in (1, 300))
    assert one["links"] == many["links"]
    for rule in ("inside", "naive"):
        alone = summary_of(changes={"runs": 1, "centres.fc.rules": rule})["links"]
        needed = alone["t1->fc"]["bytes_per_second"] + alone["t2->fc"]["bytes_per_second"]
        assert many["estimators"][f"fc.{rule}"]["bytes_per_second"] == pytest.approx(needed)


def test_three_dimensions():
    changes = {"targets.aircraft.position": [0, 0, 900], "targets.aircraft.velocity": [90, 0, 5]}
    changes |= {"sensors.s1.sigma": [15, 18, 30], "sensors.s2.sigma": [20, 25, 9], "runs": 100}
    fused = summary_of(changes=changes)["estimators"]["fc.inside"]
    assert len(fused["axis_rmse"]) == 6
    assert fused["nees"] == chance_nees(100, states=6)
