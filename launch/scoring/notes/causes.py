"""Why an estimator's figures are likely to be as bad as they are, the likeliest cause first."""

import math
from collections.abc import Iterator

from ....bus.clock import to_ns, to_seconds
from ....bus.node import OBSERVER
from ....nodes.maths.fusion.catalogue import AMONG_CENTRES, CONSISTENT, RULES
from ....nodes.maths.models.sensing import SensorModel
from ...assembly.cutoff import round_up
from ...scenario.nodes import Sensor
from .facts import Facts, amount, named

_STALE = 10  # scan intervals without news, after which coasting explains an error
_FINE = 1e-4  # rad: such an arc leaves its tangent by millimetres at 300 km
_HONEST = {*CONSISTENT, *AMONG_CENTRES}


def of_large_errors(facts: Facts, estimator: str) -> Iterator[str]:
    """Of errors that are far larger than the estimator claims."""
    node = facts.node_of(estimator)
    found = [*_of_rule(facts, estimator), *_clocks(facts, node), *_sensor_errors(facts, node)]
    if not _trackers_are_sound(facts, estimator):
        found += _mismatches(facts, node)
        found = found or _approximations(facts, node)
    yield from found


def of_small_errors(facts: Facts, estimator: str) -> Iterator[str]:
    """Of errors that are far smaller than the estimator claims."""
    node = facts.node_of(estimator)
    if _trackers_are_sound(facts, estimator):
        yield "the rule overstates its covariance, since its trackers do not"
        return
    sensors = _sensors(facts, node)
    if quiet := [n for n, s in sensors.items() if any(x.scale < 1 for x in s.noise_steps)]:
        yield f"trackers are not told that noise_steps lowers the noise of {named(quiet)}"
    if recorded := [name for name, sensor in sensors.items() if sensor.file]:
        yield f"the sigma of {named(recorded)} is too large, or in the wrong unit"
    if logged := _logged(facts, node):
        yield f"the sigmas of the tracks of {named(logged)} are too large, or in the wrong unit"
    if foreign := _foreign_truth(facts, node):
        yield f"the truth of {named(foreign)} is not drawn from the model, whose q may be too large"
    yield from _external(facts, node)


def of_innovations(facts: Facts, estimator: str) -> Iterator[str]:
    """Of a NIS that is far from 1."""
    yield "q or a sensor's sigma is off; `trackbus tune` fits them to the scans"


def of_useless_tracks(facts: Facts, estimator: str) -> Iterator[str]:
    """Of errors that are far larger than the sensors allow, whatever the estimator claims."""
    node, oldest = facts.node_of(estimator), facts.figures[estimator]["max_age"] or 0.0
    interval = max(facts.plan.trackers[name].interval for name in facts.trackers_of(node))
    if stale := oldest > _STALE * to_seconds(interval):
        faults = _faults(facts, node)
        yield f"it coasted for up to {amount(oldest)} s without news" + (
            f", under the fault {named(faults)}" if faults else ""
        )
    yield from _views(facts, node)
    if not stale:
        yield from of_large_errors(facts, estimator)


def of_no_coverage(facts: Facts, estimator: str) -> Iterator[str]:
    """Of targets that go without a track."""
    plan, tally, node = facts.plan, facts.scores.tallies[estimator], facts.node_of(estimator)
    if tally.trimmed > tally.targets / 2:
        yield f"the cut-off of {plan.gospa_cutoff:g} m is too small ({wider_cutoff(facts)})"
    labelled = plan.labelled(node)
    if not tally.messages and facts.links[node, OBSERVER].rejected:
        yield "its estimates could not be scored"
    elif tally.tracks and labelled and not tally.matched:
        yield "the labels of its tracks match those of no target"
    elif tally.tracks > tally.targets / 2:  # there are tracks, but not where the targets are
        if any(sensor.clutter for sensor in _sensors(facts, node).values()):
            yield from _views(facts, node)
        yield from of_large_errors(facts, estimator)
    else:
        yield from _views(facts, node)
        if faults := _faults(facts, node):
            yield f"the fault {named(faults)} keeps messages from it"
        if late := [name for name in facts.upstream(node) if facts.counters(name)["too_late"]]:
            yield f"scans come after the late_window of {named(late)}"
        if _trackers_are_sound(facts, estimator):
            yield "the centre has few reports, or the rule gives no answer to them"
        elif logged := _logged(facts, node):
            yield f"the file of {named(logged)} has few tracks in the scored time"
        elif own := [n for n in facts.trackers_of(node) if facts.plan.spec.trackers[n].tracker]:
            yield f"the class behind {named(own)} returns few tracks"
        elif labelled:
            yield "its sensors report the targets too seldom, or too late in the run"
        else:
            if recorded := [
                n for n, s in _sensors(facts, node).items() if s.file and not s.labelled
            ]:
                yield f"the file of {named(recorded)} is read without labels"
            yield (
                "tracks are not confirmed: check velocity_sigma against the targets' speed, and "
                "sigma, q, detection_probability and min_speed"
            )
        yield from _external(facts, node)


def wider_cutoff(facts: Facts) -> str:
    """Advice on a cut-off that holds the errors which this one trims."""
    tallies = [tally for tally in facts.scores.tallies.values() if tally.trimmed]
    beyond = max(math.sqrt(tally.trimmed_square / tally.trimmed) for tally in tallies)
    return f"try gospa_cutoff = {round_up(3 * beyond):g}"


def _sensors(facts: Facts, node: str) -> dict[str, Sensor]:
    sensors = facts.plan.spec.sensors
    return {name: sensors[name] for name in facts.upstream(node) if name in sensors}


def _logged(facts: Facts, node: str) -> list[str]:
    return [name for name in facts.trackers_of(node) if facts.plan.spec.trackers[name].file]


def _trackers_are_sound(facts: Facts, estimator: str) -> bool:
    """Whether this is a rule whose trackers all have a NEES within a factor of 2 of the ideal."""
    nees = [facts.figures[name]["nees"] for name in facts.trackers_of(facts.node_of(estimator))]
    return bool(facts.figures[estimator]["rule"]) and all(n and 1 / 2 < n < 2 for n in nees)


def _of_rule(facts: Facts, estimator: str) -> Iterator[str]:
    node, figures = facts.node_of(estimator), facts.figures[estimator]
    if not (rule := figures["rule"]):
        return
    spec, trackers = facts.plan.spec, facts.trackers_of(node)
    theirs = max(facts.figures[name]["nees"] or 0.0 for name in trackers)
    if not _trackers_are_sound(facts, estimator) and (figures["nees"] or 0.0) < 3 * theirs:
        return  # it has its trackers' trouble
    used = [sensor for name in trackers for sensor in spec.behind(spec.trackers[name].sensors)]
    behind = facts.plan.graph.upstream(node)[1:]
    careless = [c for c in behind if c in spec.centres and {*spec.centres[c].rules} - _HONEST]
    if careless and rule in _HONEST:
        yield f"it takes over the over-confidence of {named(careless)}"
        return
    if rule not in RULES:
        yield f"the rule '{rule}' itself, since its trackers do better"
    elif rule not in _HONEST and not RULES[rule].feedback:
        yield f"the rule '{rule}' counts what its trackers have in common twice, by design"
        if shared := [name for name in used if used.count(name) > 1]:
            yield f"its trackers share {named(shared)}"
        elif facts.plan.graph.twice(node, echoes=True):
            yield "the links between centres bring the same information twice"
    if spec.centres[node].model not in (None, *(spec.trackers[name].model for name in trackers)):
        yield f"the centre predicts with '{spec.centres[node].model}', which no tracker uses"
    if not facts.plan.labelled(node):
        yield "the centre fuses tracks of different targets"
    if rule in _HONEST and not any(_sensor_errors(facts, node)) and not any(_clocks(facts, node)):
        yield f"an approximation in the rule '{rule}' fails here, since its trackers do better"


def _clocks(facts: Facts, node: str) -> Iterator[str]:
    nodes, stated = facts.upstream(node), set()
    for fault in facts.plan.spec.faults.values():
        if fault.clock_offset and fault.node in nodes:
            stated.add(fault.node)
            yield f"the clock of '{fault.node}' has an offset of {fault.clock_offset:g} s"
    for source in nodes:
        if source not in stated and any(facts.counters(n)[f"clock_ahead/{source}"] for n in nodes):
            yield f"the clock of '{source}' is ahead"


def _sensor_errors(facts: Facts, node: str) -> Iterator[str]:
    spec = facts.plan.spec
    found: dict[str, list[str]] = {}
    for own in facts.trackers_of(node):
        tracker, filter_ = spec.trackers[own], facts.plan.trackers[own].filter
        scales = any(mode.noise_scale != 1 for mode in spec.models[tracker.model].modes)
        for source in tracker.sensors:
            corrected = source in spec.registrations and spec.registrations[source].correct
            for name, sensor in spec.behind([source]).items():
                louder = any(step.scale > 1 for step in sensor.noise_steps)
                untold = {
                    "bias": sensor.biased and not (corrected or filter_.knows_bias_of(name)),
                    "bias that registration leaves": sensor.biased and corrected,
                    "glint": sensor.glint_probability and not scales,
                    "noise_steps": louder and not scales,
                    "noise correlation": sensor.correlation and not filter_.knows_colour,
                }
                for error in filter(untold.get, untold):
                    found.setdefault(error, []).append(name)
    for error, names in found.items():
        yield f"trackers are not told of the {error} in {named(names)}"


def _foreign_truth(facts: Facts, node: str) -> list[str]:
    """The targets that do not move by the model of every Cartesian tracker behind `node`."""
    spec = facts.plan.spec
    models = [spec.models[spec.trackers[name].model] for name in facts.trackers_of(node)]
    return [
        name
        for name, target in spec.targets.items()
        if any(spec.models.get(target.model or "") != m for m in models if not m.angular)
    ]


def _mismatches(facts: Facts, node: str) -> Iterator[str]:
    spec = facts.plan.spec
    if recorded := [name for name, sensor in _sensors(facts, node).items() if sensor.file]:
        yield (
            f"the sigma of {named(recorded)} is too small, or its file differs from the truth in "
            "unit, axes or time"
        )
    if logged := _logged(facts, node):
        yield (
            f"the sigmas of the tracks of {named(logged)} are too small, or the file differs from "
            "the truth in unit, axes or time"
        )
    if foreign := _foreign_truth(facts, node):
        yield f"the truth of {named(foreign)} is not drawn from the model, whose q may be too small"
    speed = max((math.hypot(*target.velocity or ()) for target in spec.targets.values()), default=0)
    for name in facts.trackers_of(node):
        table = spec.trackers[name]
        if table.velocity_sigma and speed > 3 * table.velocity_sigma:
            yield f"the velocity_sigma of '{name}' is far below a speed of {amount(speed)} m/s"
        model = facts.plan.trackers[name].filter.model
        if model.modes > 1 and (model.switching.matrix.diagonal() == 1).all():
            yield f"the filter '{table.filter}' of '{name}' assumes that the mode never switches"
        if table.tracker:
            yield f"{table.tracker} is badly tuned, or its state is not positions, then velocities"
    yield from _external(facts, node)


def _approximations(facts: Facts, node: str) -> Iterator[str]:
    plan = facts.plan
    if not plan.labelled(node):
        yield "tracks take the detections of clutter or of other targets"
    if passive := [t for t in facts.trackers_of(node) if plan.trackers[t].model.angular]:
        yield f"a target passes {named(passive)} much closer than the `range` of its model"
    for name in facts.trackers_of(node):
        table, filter_ = plan.spec.trackers[name], plan.trackers[name].filter
        if not (filter_.standard or table.file):
            yield f"the filter '{table.filter}' does not suit this motion"
    sensors = _sensors(facts, node)
    if curved := [name for name in sensors if _is_coarse(plan.sensors[name])]:
        yield f"the angles of {named(curved)} are too coarse to linearise (sigma is in radians)"
    models = [plan.spec.models[plan.spec.trackers[name].model] for name in facts.trackers_of(node)]
    for step in {to_ns(model.step) for model in models if model.modes[1:]}:
        if off := [n for n, s in sensors.items() if (to_ns(s.period or 0), s.offset) != (step, 0)]:
            yield f"the mode switches between the scans of {named(off)}, which a filter cannot know"
    for name in facts.trackers_of(node):
        table = plan.spec.trackers[name]
        rates = {mode.turn_rate for mode in plan.spec.models[table.model].modes}
        if table.filter == "imm" and len(rates - {None}) > 2:
            yield f"'{name}' may have locked on to turns that alternate; try a larger q, or gpb2"


def _is_coarse(sensor: SensorModel) -> bool:
    measure = sensor.measure
    return any(sensor.noise[i, i] > _FINE**2 for i in map(measure.names.index, measure.angles))


def _external(facts: Facts, node: str) -> Iterator[str]:
    if external := [name for name in facts.upstream(node) if name in facts.plan.spec.external]:
        yield f"the external node {named(external)} does not do as the scenario says"


def _views(facts: Facts, node: str) -> Iterator[str]:
    sensors = _sensors(facts, node)
    if blind := [name for name in sensors if facts.scores.scene.mostly_outside(name)]:
        yield (
            f"the view of {named(blind)} holds no target for most of the run (see position, "
            "max_range, field_of_view and exclude)"
        )
    if dim := [name for name, sensor in sensors.items() if sensor.detection_probability < 1 / 2]:
        yield f"the detection_probability of {named(dim)} is low"


def _faults(facts: Facts, node: str) -> list[str]:
    """Those that can keep messages from `node`."""
    nodes, spec = facts.upstream(node), facts.plan.spec
    links = [link for link in facts.links if set(link) <= set(nodes)]
    return [
        name
        for name, fault in spec.faults.items()
        if (fault.node in nodes and fault.crash is not None)
        or any(fault.matches(*link) for link in links)
    ]
