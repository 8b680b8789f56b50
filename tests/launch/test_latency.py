"""What `bench` counts and reports. How fast it is belongs to the benchmarks."""

import pytest

from support import command, command_json
from trackbus.bus.clock import SECOND
from trackbus.bus.links.journal import Timing
from trackbus.launch import load
from trackbus.launch.assembly.loading import plan_of
from trackbus.launch.commands.bench.output import describe_bench
from trackbus.launch.commands.bench.trial import figures_of

MS = 1_000_000


@pytest.mark.slow
def test_the_default_case_comes_with_its_floor():
    result = command_json("bench", "--brief", "--rate", 50, "--samples", 40)
    assert (result["rule"], result["samples"]) == ("inside", pytest.approx(40, abs=1))
    for key in ("latency_us", "floor_us"):
        assert (
            0
            < result[key]["p50"]
            <= result[key]["p99"]
            <= result[key]["p999"]
            <= result[key]["max"]
        )
    assert "Against the floor" in describe_bench(result)


def test_a_rate_out_of_range_is_refused():
    assert command("bench", "--rate", 0).returncode == 2


def test_a_stall_counts_for_every_instant_that_it_held_up_and_a_lost_report_for_none():
    plan = plan_of(load("imm-inside", {"trackers.centralized": None, "centres.fc.trackers": "t1"}))
    steps = []
    for k in (1, 2, 3, 4):
        stamp, start = k * SECOND, 10 * k * MS
        steps.append(Timing("s1", start, start, [], [("measurements", stamp)]))
        steps.append(
            Timing("t1", start + MS, start + 3 * MS, [("s1", stamp)], [("reports/fc", stamp)])
        )
    backlog = [("t1", k * SECOND) for k in (1, 2, 4)]
    steps.append(Timing("fc", 50 * MS, 51 * MS, backlog, [("tracks", 4 * SECOND)]))
    figures = figures_of(plan, steps, since=0, speed=100, rate=100)
    assert (figures["samples"], figures["never_fused"]) == (3, 1)
    assert (figures["latency_us"]["p50"], figures["latency_us"]["max"]) == (31_000, 41_000)
    assert figures["split_us"] == {"transport": 28_000, "tracker": 2000, "fusion": 1000}
