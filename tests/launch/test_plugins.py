"""Users' filters, motions and measurements, and the options of all plug-ins."""

import shutil
from pathlib import Path

import pytest

from support import CONSISTENT, ONE_MODE, ROOT, command, command_json, figures, summary_of
from trackbus.launch import BadInput, load

EXAMPLE = ROOT / "docs/examples/own_parts.toml"
HEAD = "import numpy as np\nfrom trackbus.nodes import *\n"
STRAIGHT = """
class Straight(Motion):
    def move(self, x, dt):
        return x @ (np.eye(4) + dt * np.eye(4, k=2)).T
"""
OWN_NOISE = """
    linear = True
    def noise(self, x, dt):
        return self.q * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))
"""
SHORT = {"runs": 20, "duration": 30, "centres.fc.rules": "ci"}


def write(text):
    Path("mine.py").write_text(HEAD + text)


@pytest.mark.slow
def test_the_examples_own_motion_and_measurement_are_consistent_on_both_transports():
    apart, together = (summary_of(EXAMPLE, {"runs": 100}, transport=t) for t in ("zmq", "inproc"))
    assert apart["digest"] == together["digest"]
    assert together["estimators"]["t"]["nees"] == CONSISTENT


@pytest.mark.parametrize("more", ["", "    linear = True\n"])
def test_an_own_motion_equals_its_built_in_twin(more):
    write(STRAIGHT + more)
    own = {"models.manoeuvre": {"modes": [{"motion": "mine:Straight", "q": 10}]}}
    changes = SHORT | {"centres.fc.rules": "information", "sensors.s2.period": 0.7}
    ours, theirs = figures(changes=changes | own), figures(changes=changes | ONE_MODE)
    for name, expected in theirs.items():
        assert ours[name]["position_rmse"] == pytest.approx(expected["position_rmse"], rel=1e-5)


@pytest.mark.parametrize("filter", ["imm", "square-root"])
def test_truth_and_filters_follow_a_motions_own_noise_also_between_steps(filter):
    write(STRAIGHT + OWN_NOISE)
    changes = {"models.manoeuvre": {"modes": [{"motion": "mine:Straight", "q": 500}]}, "runs": 200}
    changes |= {"sensors.s1.offset": 0.4, "trackers.t1.filter": filter}
    for found in figures(changes=SHORT | changes).values():
        assert found["nees"] == CONSISTENT


def test_an_own_measurement_takes_degrees_wraps_and_reads_files():
    write("""
class Compass(Measurement):
    names = angles = ("heading",)
    def observe(self, x, origin):
        return np.arctan2(x[..., 1:2] - origin[1], x[..., :1] - origin[0])
""")
    sensor = {"sigma_deg": [0.1], "period": 1, "position": [30000, 1500]}  # it crosses ±π
    changes = SHORT | {"centres": {}, "trackers.t2": None}
    del changes["centres.fc.rules"]
    ours, theirs = (
        figures(changes=changes | {"sensors.s2": sensor | {"measures": name}})["centralized"]
        for name in ("mine:Compass", "bearing")
    )
    assert ours["position_rmse"] == pytest.approx(theirs["position_rmse"], rel=1e-5)
    Path("h.csv").write_text("time,Kurs\n0,3.1\n1,3.1\n")
    recorded = sensor | {
        "measures": "mine:Compass",
        "file": "h.csv",
        "columns": {"heading": "Kurs"},
    }
    assert (
        summary_of(changes=changes | {"sensors.s2": recorded})["links"]["s2->centralized"]["sent"]
        == 2
    )


def test_an_own_filter_does_its_own_predicting_everywhere():
    """One that predicts by four times the noise is the plain one on a model with four times q."""
    write("""
class Wary(Filter):
    def __init__(self, model, factor):
        super().__init__(model)
        self.factor = factor
    def predict(self, state, dt):
        mean, cov, log_prob = super().predict(state, dt)
        return Mixture(mean, cov + (self.factor - 1) * self.model.matrices(dt).Q, log_prob)
""")
    base = ONE_MODE | SHORT | {"runs": 2, "models.loud": {"modes": [{"motion": "cv", "q": 40}]}}
    base |= {"sensors.s1.period": 1.5, "sensors.s2.period": 0.7, "trackers.t2.revisit_sigma": 40}
    base |= {"centres.fc.pattern": "lt-driven", "centres.fc.threshold": 10}
    own = {
        f"trackers.{t}.{k}": v
        for t in ("t1", "t2")
        for k, v in (("filter", "mine:Wary"), ("options", {"factor": 4}))
    }
    ours = summary_of(changes=base | own)
    theirs = summary_of(changes=base | {f"trackers.{t}.model": "loud" for t in ("t1", "t2")})
    assert ours["links"] == theirs["links"]
    for name, expected in theirs["estimators"].items():
        assert ours["estimators"][name]["nees"] == pytest.approx(expected["nees"])
    for changes, message in (
        ({"centres.fc.rules": "information"}, "run the plain IMM"),
        ({"trackers.t1.smooth": True}, "a filter that predicts by its model"),
    ):
        with pytest.raises(BadInput, match=message):
            load("imm-inside", base | own | changes)


def test_each_rule_gets_the_options_that_it_has():
    write("""
class Scaled(Rule):
    def __init__(self, setup, factor=1):
        super().__init__(setup)
        self.factor = factor
    def fuse(self, evidence, previous):
        mean, cov = ci(evidence.gaussians)
        return Gaussian(mean, self.factor * cov)
""")
    changes = SHORT | {"centres.fc.rules": "ci,mine:Scaled", "centres.fc.options.factor": 2}
    e = figures(changes=changes)
    assert e["fc.mine:Scaled"]["nees"] == pytest.approx(e["fc.ci"]["nees"] / 2)
    with pytest.raises(BadInput, match=r"fc\.options\.factr: none of the rules.*'factor'"):
        load("imm-inside", changes | {"centres.fc.options.factr": 2})


MOTION = {"models.manoeuvre.modes.0.motion": "mine:Mine"}
MEASURES = {"sensors.s1.measures": "mine:Mine"}
FILTER = {"trackers.t1.filter": "mine:Mine"}
XY = "(Measurement):\n names = 'a', 'b'\n def observe(s, x, o): return x[..., :2]\n"


@pytest.mark.parametrize(
    ("key", "body", "message"),
    [
        (MOTION, "(Motion): pass", r"modes\[0\]\.motion: .*must define move"),
        (MOTION, "(Motion):\n def move(s, x, dt): x += 1; return x", "changes its argument"),
        (MOTION, "(Motion):\n def move(s, x, dt): return x[0]", r"move gives \(3, 4\)"),
        (MOTION, "(Motion):\n def move(s, x, dt): return x + x[:, 7]", r"mine\.py, line 4"),
        (MOTION, "(Motion):\n linear = True\n def move(s, x, dt): return x**2", "linear = True"),
        (MOTION, "(Motion):\n def __init__(s, layout, q, a): pass", r"options\.a: missing"),
        (MEASURES, XY + " def jacobian(s, x, o): return 2 * np.eye(2, 4)", "not that of observe"),
        (MEASURES, XY + " locates = True\n def locate(s, z, R, o): return -z, R", "does not undo"),
        (MEASURES, "(Rule): pass", "no subclass 'Mine' of trackbus.nodes.Measurement"),
        (FILTER, "(Filter):\n def mixture(s, state): return state", "must define extrapolate"),
        (
            FILTER,
            "(Filter):\n def predict(s, m, dt): m.cov[:] *= 2; return m",
            "changes its argument",
        ),
        (FILTER, "(Filter): assumes = [Assumption('pigs fly', lambda t: False)]", "pigs fly"),
        ({"trackers.t1.filter": "gbp2"}, ": pass", "no filter 'gbp2'; did you mean 'gpb2'"),
        ({"trackers.t1.options.x": 1}, ": pass", "IMM has no such option"),
    ],
)
def test_a_faulty_class_is_refused_at_load(key, body, message):
    write(f"class Mine{body}\n")
    with pytest.raises(BadInput, match=message):
        load("imm-inside", key | {"centres": {}})


@pytest.mark.slow
def test_a_replay_imports_only_what_is_named_again():
    for name in ("own_parts.toml", "drag.py", "bistatic.py"):
        shutil.copy(EXAMPLE.with_name(name), ".")
    words = ("--runs", 1, "--transport", "inproc", "--record", "--out", "o")
    live = command_json("run", "own_parts.toml", *words)
    named = ["--set", "models.coasting.modes[0].motion=drag:Drag"]
    assert "sensors.east.measures: a recording never" in command("replay", "o", *named).stderr
    named += ["--set", "sensors.east.measures=bistatic:BistaticRange"]
    assert command_json("replay", "o", *named)["digest"] == live["digest"]


def test_the_example_of_a_filter_is_more_cautious_than_the_imm():
    shutil.copy(ROOT / "docs/examples/fading.py", ".")
    mine = {"sensors": ["s1"], "model": "manoeuvre", "filter": "fading:Fading"}
    found = figures("imm-inside", {"runs": 20, "trackers.mine": mine})
    assert found["mine"]["nees"] < found["t1"]["nees"]
