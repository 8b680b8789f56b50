"""Logs of other trackers, fused and scored from the files alone."""

import csv
import itertools
import json
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from filterpy.kalman import KalmanFilter

from support import OVER_CONFIDENT, SAME_RMSE, command, command_json, recording
from trackbus.launch import BadInput, load, run

STATE = ["x", "y", "vx", "vy"]
PAIRS = list(itertools.combinations_with_replacement(range(4), 2))
STEP, SECONDS, TARGETS = 0.5, 150, 5


def write(name, rows):
    with Path(name).open("w", newline="") as file:
        csv.writer(file).writerows(rows)


def motion(dt, q):
    noise = q * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))
    return np.kron([[1, dt], [0, 1]], np.eye(2)), noise


def true_paths(rng, scale, seconds):
    F, Q = motion(STEP, scale**2)
    angles = np.linspace(0, 2 * np.pi, TARGETS, endpoint=False)
    heading = np.column_stack([np.cos(angles), np.sin(angles)])
    states = [np.hstack([2000 * heading, 15 * heading]) * scale]
    for _ in range(int(seconds / STEP)):
        states.append(states[-1] @ F.T + rng.multivariate_normal(np.zeros(4), Q, TARGETS))
    return np.array(states)


def filterpy_log(rng, paths, stride, R, scale, form):
    """A Kalman filter for each target, under numbers that mean nothing to anyone else."""
    headings = {
        "full": STATE + [f"cov_{STATE[i]}_{STATE[j]}" for i, j in PAIRS],
        "sigmas": STATE + [f"sigma_{name}" for name in STATE],
        "positions": ["x", "y", "sigma_x", "sigma_y"],
    }
    yield ["time", "track", *headings[form]]
    for target, number in enumerate(rng.choice(900, TARGETS, replace=False)):
        kf = KalmanFilter(4, 2)
        (kf.F, kf.Q), kf.H, kf.R = motion(stride * STEP, scale**2), np.eye(2, 4), R
        kf.x, kf.P = np.zeros(4), np.diag([1e8, 1e8, 400, 400]) * scale**2
        steps = range(0, len(paths), stride)
        for k, noise in zip(steps, rng.multivariate_normal([0, 0], R, len(steps)), strict=True):
            kf.predict()
            kf.update(paths[k, target, :2] + noise)
            sigma = np.sqrt(kf.P.diagonal())
            cells = {
                "full": [*kf.x, *(kf.P[pair] for pair in PAIRS)],
                "sigmas": [*kf.x, *sigma],
                "positions": [*kf.x[:2], *sigma[:2]],
            }
            yield [k * STEP, number, *map(float, cells[form])]


def logs(form="full", seed=1, strides=(2, 5), scale=1.0, correlation=0.0, seconds=SECONDS):
    rng = np.random.default_rng(seed)
    paths = true_paths(rng, scale, seconds)
    truth = [[k * STEP, "ABCDE"[i], *paths[k, i].tolist()] for k, i in np.ndindex(paths.shape[:2])]
    write("truth.csv", [["time", "target", *STATE], *truth])
    for name, stride, sigma, sign in zip("ab", strides, (10, 14), (1, -1), strict=True):
        R = (sigma * scale) ** 2 * (np.eye(2) + sign * correlation * np.eye(2)[::-1])
        write(f"{name}.csv", filterpy_log(rng, paths, stride, R, scale, form))
    document = {
        "settle": 10,
        "models": {"m": {"modes": [{"motion": "cv", "q": scale**2}]}},
        "targets": {"all": {"file": "truth.csv"}},
        "trackers": {name: {"file": f"{name}.csv", "model": "m"} for name in "ab"},
        "centres": {"fc": {"trackers": ["a", "b"], "rules": ["ci"]}},
    }
    return saved(document)


def saved(document):
    Path("logs.toml").write_text(tomli_w.dumps(document))
    return "logs.toml"


@pytest.mark.parametrize("form", ["full", "sigmas", "positions"])
@pytest.mark.parametrize(
    "scene", [{}, {"seed": 2, "strides": (3, 4), "scale": 100.0, "correlation": 0.9}]
)
def test_two_filterpy_logs_fuse_into_one_honest_track_for_each_target(form, scene):
    result = run(load(logs(form, **scene)))
    a, b, fused = (result.summary["estimators"][name] for name in ("a", "b", "fc.ci"))
    assert len(set(result.tracks("fc.ci")["track"])) == TARGETS
    assert (fused["coverage"], fused["false_tracks"], fused["switches"]) == (1, 0, 0)
    better, worse = sorted([a["position_rmse"], b["position_rmse"]])
    assert fused["position_rmse"] < min(worse, 1.05 * better)
    assert fused["nees"] <= OVER_CONFIDENT
    assert not result.summary["warnings"]


@pytest.mark.parametrize("form", ["sigmas", "positions"])
def test_positions_stay_within_their_sigmas_when_reports_are_few(form):
    """NEES alone would not show it: taking the errors as independent keeps that near 1."""
    changes = {"centres.fc.pattern": "reduced-rate", "centres.fc.every": 4}
    result = run(load(logs(form, seconds=400), changes))
    tracks, truth = result.tracks("fc.ci"), result.truth()["mean"].reshape(-1, 1, TARGETS, 4)
    errors = tracks["mean"].reshape(-1, TARGETS, 1, 4)[..., :2] - truth[..., :2]
    claimed = np.einsum("rii->r", tracks["cov"][:, :2, :2])
    assert np.mean(np.square(errors).sum(axis=-1).min(axis=-1).ravel() / claimed) <= 1


FAULTS = {
    "runs": 2,
    "faults.loss": {"to": "fc", "loss": 0.3},
    "faults.crash": {"node": "a", "crash": 15, "restart": 20},
    "centres.fc.pattern": "fc-driven",
}


def test_both_transports_agree_under_faults():
    scenario = load(logs("positions", seconds=30), FAULTS)
    together, apart = run(scenario), run(scenario, transport="zmq")
    assert together.summary["digest"] == apart.summary["digest"]
    ages = dict(zip(together.times, together.metrics("a")["age"], strict=True))
    assert (ages[19], ages[20]) == (5, 0)


@pytest.mark.slow
def test_a_recording_replays_without_the_files():
    first = command_json("run", logs("sigmas", seconds=30), "--record", "--out", "run")
    for name in ("a", "b", "truth"):
        Path(f"{name}.csv").unlink()
    again = command_json("replay", "run", "--out", "again")
    assert again["estimators"] == first["estimators"]
    assert Path("again/tracks.csv").read_text() == Path("run/tracks.csv").read_text()


@pytest.mark.slow
def test_a_sweep_does_not_resume_from_another_log():
    words = ("sweep", logs(seconds=20), "--vary", "seed=1,2", "--workers", 1, "--out", "out")
    command_json(*words)
    assert command_json(*words)["resumed"] == 2
    Path("a.csv").write_text("".join(Path("a.csv").read_text().splitlines(True)[:-1]))
    done = command(*words, "--json")
    assert done.returncode or not json.loads(done.stdout)["resumed"]


@pytest.mark.parametrize("rule", ["information", "inside", "cross-covariance", "oatfa"])
def test_rules_that_need_a_trackers_inside_are_refused_with_those_that_fit(rule):
    with pytest.raises(BadInput, match=r"Rules that fit: .*\bci\b"):
        load(logs(seconds=12), {"centres.fc.rules": [rule]})


@pytest.mark.parametrize("truth", ["simulated", "logged"])
@pytest.mark.parametrize("name", ["imm-inside", "crossing-targets"])
def test_a_runs_own_tracks_give_its_figures_again(name, truth):
    first = run(load(name, {"runs": 1, "centres.fc.rules": ["ci"]}))
    first.save("out")
    document, file = first.scenario.resolved() | {"sensors": {}}, {"file": "out/tracks.csv"}
    document["trackers"] = {
        n: file | {"model": t["model"]} for n, t in document["trackers"].items()
    }
    if truth == "logged":
        document["targets"] = {"all": file}
    again = run(load(saved(document))).summary["estimators"]["fc.ci"]
    for figure in ("position_rmse", "velocity_rmse", "nees"):
        expected = first.summary["estimators"]["fc.ci"][figure]
        assert again[figure] == pytest.approx(expected, rel=SAME_RMSE)


def test_the_ais_file_is_a_track_file_as_it_is():
    path = recording("ais/SolentAIS_20160112_130211.csv")
    columns = {"target": "MMSI", "speed": "SOG_knots", "course": "COG_degrees"}
    ais = {"file": str(path), "model": "m", "sigma": [10, 10, 0.5, 0.5], "columns": columns}
    document = {
        "duration": 240,
        "score_every": 5,
        "models": {"m": {"modes": [{"motion": "cv", "q": 0.05}]}},
        "trackers": {"ais": ais},
        "centres": {"fc": {"trackers": ["ais"], "rules": ["ci"]}},
    }
    result = run(load(saved(document)))
    tracks = result.tracks("fc.ci")
    # The file's first row is at the origin: 5.9 knots on a course of 157.8 degrees.
    heading = np.array([np.sin(np.radians(157.8)), np.cos(np.radians(157.8))])
    assert tracks["mean"][0] == pytest.approx([0, 0, *(5.9 * 1852 / 3600 * heading)])
    with path.open() as file:
        ships = {row["MMSI"] for row in csv.DictReader(file) if row["Time"][11:] < "13:06:11.218"}
    assert 0.9 * len(ships) < len(set(tracks["track"])) <= len(ships)
    assert not result.summary["warnings"]
    assert not any("do not lead" in note for note in result.summary["notes"])


def small(a, b, header="time,track,x,y,vx,vy", truth=None, **keys):
    """Two logs of rows (time, number, y), of targets that fly east."""
    for name, rows in (("a", a), ("b", b)):
        write(f"{name}.csv", [header.split(","), *([t, k, 10 * t, y, 10, 0] for t, k, y in rows)])
    log = {"model": "m", "sigma": [5, 5, 1, 1]}
    document = {
        "models": {"m": {"modes": [{"motion": "cv", "q": 0.1}]}},
        "trackers": {name: log | {"file": f"{name}.csv"} for name in "ab"},
        "centres": {"fc": {"trackers": ["a", "b"], "rules": ["ci"]}},
    }
    if truth:
        write("truth.csv", [["time", "x", "y"], *([t, 10 * t, 0] for t in truth)])
        document["targets"] = {"only": {"file": "truth.csv"}}
    return run(document | keys)


def two(times, north=0):
    return [(t, k, north + 1000 * k) for t in times for k in (0, 1)]


@pytest.mark.parametrize(
    ("arguments", "words", "warns"),
    [
        ({"b": two(range(30), 500), "header": "time,target,x,y,vx,vy"}, "over 10 sigmas", True),
        ({"b": two(range(30), 500)}, "paired its trackers' tracks in only 0%", False),
        ({"b": two(range(40, 70))}, "never overlap", False),
        ({"truth": range(15)}, "truth covers only 0 to 14 s", False),
        ({"duration": 60}, "files end at 29 s", False),
        ({"header": "time,track,x,y,vx,vy,z"}, "ignored z, since the scenario is 2-D", False),
        ({"header": "time,track,x,y,vx,vy,cov_xx"}, "ignored cov_xx", False),
        ({"b": [(t, t, 0) for t in range(30)]}, "nearly every track has one row", False),
    ],
)
def test_logs_that_do_not_go_together_get_a_note(arguments, words, warns):
    summary = small(**{"a": two(range(30)), "b": two(range(30))} | arguments).summary
    assert words in " ".join(summary["warnings" if warns else "notes"])


def test_logs_that_go_together_get_none():
    assert small(two(range(30)), two(range(30))).summary["notes"] == [
        "There is no truth, so there are tracks but no error figures."
    ]


def test_a_track_is_not_coasted_through_a_long_silence():
    times = [*range(0, 20, 2), *range(200, 220, 2)]
    shown = small(two(times), two(times)).tracks("a")["time"]
    assert not ((shown > 22) & (shown < 200)).any()
