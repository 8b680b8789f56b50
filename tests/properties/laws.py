"""What must hold of every scenario that trackbus accepts."""

import re
import tempfile
import warnings
from pathlib import Path

import numpy as np

import support
from drawing import HONEST_RULES, draw
from networks import draw_network
from trackbus.launch import BadInput, Scenario, run
from trackbus.launch.results.files import track_rows, write_csv

# The manual calls a NEES above this over-confident. With thousands of estimators to try, it has to
# be exceeded by two 95% half-widths, about four standard errors.
OVER_CONFIDENT = 1.15
# One wild run widens its own interval, so this much is too much whatever the interval. By Markov's
# inequality it takes a heavy tail: for Gaussian errors in 48 runs it is 20 sigmas out.
WILD = 3.0
# In sigmas of the estimate. Sums are rounded differently in batches of different sizes, and a
# diffuse start costs six digits of sixteen.
ROUNDING = 1e-3


def accepted(document, folder):
    """The scenario, less any rule that is refused; or None if it is refused as a whole."""
    while document["centres"]["fc"]["rules"]:
        try:
            return Scenario(document, "drawn", folder)
        except BadInput as refusal:
            if not (rule := re.search(r"rules: '([\w-]+)' assumes", str(refusal))):
                return None
            for centre in document["centres"].values():
                centre["rules"].remove(rule[1])
    return None


def drawn_by(number):
    """Every third is a network of centres."""
    return (draw_network if number % 3 == 2 else draw)(number)


def breaches(number):
    """What is wrong with the scenario of this number, or None if it is refused."""
    drawn = drawn_by(number)
    with (
        tempfile.TemporaryDirectory() as name,
        warnings.catch_warnings(action="error", category=RuntimeWarning),
    ):
        folder = Path(name)
        for file, text in drawn.files.items():
            (folder / file).write_text(text)
        if (scenario := accepted(drawn.document, folder)) is None:
            return None
        result = run(scenario, workers=1)
        alone = run(scenario.changed({"runs": 1}), workers=1)
        return [
            *unsound(result),
            *over_confident(result, drawn),
            *worse_than_a_tracker(result, drawn),
            *unfair(result, alone, number),
            *unlike_one_by_one(alone),
            *unlike_in_processes(alone, number),
            *unlike_its_log(alone, drawn.logged, folder),
        ]


def unlike_one_by_one(alone):
    """Neither working ahead nor joining batches changes a figure, a count or a note."""
    few = alone.scenario.changed({"runs": 5})
    result = run(few, workers=1) if support.is_joined(few) else alone
    apart = support.one_by_one(result.scenario)
    yield from support.differences(result.summary, apart.summary, ROUNDING)


def unlike_in_processes(alone, number):
    """Of one scenario in fifteen, all of them networks."""
    if number % 15 == 2:
        there = run(alone.scenario, transport="zmq", workers=1)
        if there.summary["digest"] != alone.summary["digest"]:
            yield "the transports give different digests"


def unlike_its_log(alone, tracker, folder):
    """A tracker's tracks, played from a file, are those tracks again."""
    if tracker is None or not len((tracks := alone.tracks(tracker))["time"]):
        return
    write_csv(folder / "tracks.csv", track_rows(alone))
    log = {"file": "tracks.csv", "model": "m", "estimator": tracker, "labelled": False}
    changes = {"trackers.log": log, "faults": {}}
    centres = {"fc": {"trackers": ["log", "t2"], "rules": ["ci"]}}
    again = run(alone.scenario.changed(changes | {"centres": centres}))
    yield from unsound(again)
    played = again.tracks("log")
    at = {
        (t, k): mean
        for t, k, mean in zip(played["time"], played["track"], played["mean"], strict=True)
    }
    rows = zip(tracks["time"], tracks["track"], tracks["mean"], strict=True)
    same = all(np.allclose(at.get((t, k), np.nan), mean) for t, k, mean in rows)
    if not (same or any(note.startswith("tracks.csv") for note in again.summary["notes"])):
        yield f"the log of {tracker} gives other tracks, with no note"


def unsound(result):
    for name, link in (item for each in result.summary["passes"] for item in each["links"].items()):
        ends = sum(link[key] for key in ("delivered", "dropped", "rejected", "in_flight"))
        if link["sent"] + link["duplicated"] != ends:
            yield f"the books of {name} do not balance"
        if set(link["rejected_by_reason"]) - {"checksum"}:
            yield f"{name} rejected {link['rejected_by_reason']}"
    yield from (note for note in result.summary["notes"] if "could not be scored" in note)
    for name in result.summary["estimators"]:
        tracks = result.tracks(name)
        if not (np.isfinite(tracks["mean"]).all() and np.isfinite(tracks["cov"]).all()):
            yield f"{name} is not finite"


def claims_consistency(name, drawn):
    node, _, rule = name.partition(".")
    if node not in drawn.document["centres"]:
        return node not in drawn.excuses
    return rule in HONEST_RULES and not drawn.excuses.keys() - {"eo"}


def over_confident(result, drawn):
    for name, figures in result.summary["estimators"].items():
        nees, interval = figures["nees"], figures["ci95"]["nees"]
        if nees is None or not claims_consistency(name, drawn):
            continue
        surely = interval and nees - 2 * (interval[1] - nees) > OVER_CONFIDENT
        if surely or nees > WILD:
            yield f"{name} has a NEES of {nees:.3g}"


def worse_than_a_tracker(result, drawn):
    errors = {name: e["position_rmse"] for name, e in result.summary["estimators"].items()}
    best = min(filter(None, map(errors.get, drawn.document["trackers"])), default=None)
    for name, error in errors.items():
        fused = name.startswith("fc.") and claims_consistency(name, drawn)
        if drawn.free_links and fused and best and error and error > 1.1 * best:
            yield f"{name} has {error / best:.3g} times the error of its best tracker"


def unfair(result, alone, number):
    """The first run is the same alone as in its batch, and so is a rule alone as in its list."""
    rules = result.scenario.resolved()["centres"]["fc"]["rules"]
    yield from differences(result, alone, "the other runs")
    if len(rules) > 1:
        changes = {"runs": 1, "centres.*.rules": [rules[number % len(rules)]]}
        single = run(result.scenario.changed(changes), workers=1)
        yield from differences(alone, single, "the other rules", "fc.")


def differences(together, alone, company, prefix=""):
    for name in (name for name in alone.summary["estimators"] if name.startswith(prefix)):
        a, b = together.tracks(name), alone.tracks(name)
        if not all(np.array_equal(a[key], b[key]) for key in ("time", "track")):
            yield f"which tracks {name} has depends on {company}"
            continue
        shift = np.abs(a["mean"] - b["mean"]) / np.sqrt(np.einsum("rii->ri", a["cov"]))
        if shift.max(initial=0) > ROUNDING:
            yield f"{name} moves by {shift.max():.2g} sigmas with {company}"
