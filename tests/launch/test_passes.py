"""Rules that would disturb each other run in passes, so each is as it would be alone."""

from pathlib import Path

import pytest

from support import balanced, summary_of
from trackbus.launch import BadInput, load
from trackbus.launch.commands.replay.replay import replay
from trackbus.launch.commands.run import Runner

SHORT = {"runs": 3, "duration": 20}
CAP = {"faults.cap": {"to": "fc", "bytes_per_second": 300, "loss": 0.2, "burst": 4}}
ALL = {"centres.fc.rules": ["oatfa", "inside", "ci", "information", "naive"]}


def rules_by_pass(summary):
    return [[name.removeprefix("fc.") for name in each["rules"]] for each in summary["passes"]]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, [["inside", "ci", "information", "naive"], ["oatfa"]]),
        (CAP, [["inside"], ["ci", "naive"], ["information"], ["oatfa"]]),
        (
            {"faults.cap": {"to": "fc", "messages_per_second": 0.5}},
            [["inside", "ci", "information", "naive"], ["oatfa"]],
        ),
    ],
    ids=["feedback", "bytes", "messages"],
)
def test_each_rule_is_the_same_alone_and_in_company(changes, expected):
    together = summary_of(changes=SHORT | ALL | changes)
    assert rules_by_pass(together) == expected
    assert all(balanced(link) for each in together["passes"] for link in each["links"].values())
    for rule in ALL["centres.fc.rules"]:
        alone = summary_of(changes=SHORT | changes | {"centres.fc.rules": [rule]})
        figures = together["estimators"][f"fc.{rule}"]
        assert figures.pop("ci95").keys() == alone["estimators"][f"fc.{rule}"].pop("ci95").keys()
        for key, value in alone["estimators"][f"fc.{rule}"].items():
            assert figures[key] == pytest.approx(value), (rule, key)


def test_trackers_are_shown_without_feedback_and_the_passes_are_noted():
    summary = summary_of(changes=SHORT | ALL | {"faults.f": {"from": "fc", "loss": 0.5}})
    plain = summary_of(changes=SHORT | {"faults.f": {"to": "fc", "loss": 0.5}})
    assert summary["estimators"]["t1"] == plain["estimators"]["t1"]
    assert summary["links"] == summary["passes"][0]["links"]
    assert any("2 passes" in note for note in summary["notes"])
    assert not any("had no effect" in note for note in summary["notes"])  # it met the feedback


@pytest.mark.slow
def test_both_transports_give_the_same_passes():
    changes = SHORT | CAP | {"centres.fc.rules": ["inside", "oatfa"]}
    apart, together = (summary_of(changes=changes, transport=t) for t in ("zmq", "inproc"))
    assert apart["digest"] == together["digest"]


def recorded(changes):
    with Path("bus.mcap").open("wb") as file:
        runner = Runner(load("imm-inside", SHORT | changes), "inproc", "virtual", 1)
        return runner.run(recording=file).summary


def replayed(changes=None):
    return replay(Path("bus.mcap"), changes or {}, lambda share: None).summary


def test_a_replay_gives_every_pass_again_or_only_those_of_its_rules():
    live, again = recorded(CAP | ALL), replayed()
    assert (again["digest"], again["estimators"]) == (live["digest"], live["estimators"])
    assert [each["links"] for each in again["passes"]] == [each["links"] for each in live["passes"]]
    for rule in ("ci", "oatfa"):
        fewer = replayed({"centres.fc.rules": rule})["estimators"]
        assert fewer == {name: live["estimators"][name] for name in fewer}


def test_a_replay_on_the_traffic_of_a_needier_rule_warns():
    recorded(CAP | {"centres.fc.rules": "information"})
    warnings = replayed({"centres.fc.rules": "ci"})["warnings"]
    assert any("'fc.ci' also carried what other rules need" in text for text in warnings)


def test_a_recording_that_is_cut_off_names_the_pass():
    live, data = recorded(CAP), Path("bus.mcap").read_bytes()
    Path("bus.mcap").write_bytes(data[: len(data) * 9 // 10])
    cut = replayed()
    assert cut["estimators"]["fc.inside"] == live["estimators"]["fc.inside"]
    assert any("of pass 2" in note for note in cut["notes"])


def test_external_nodes_allow_one_pass_only():
    external = {"trackers.t1.external": True, "network.control": "tcp://127.0.0.1:5600"}
    with pytest.raises(BadInput, match="list it alone"):
        load("imm-inside", ALL | external)
