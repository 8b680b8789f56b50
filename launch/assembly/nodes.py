"""Fresh nodes, for one batch or after a crash."""

from ...bus.clock import to_ns
from ...bus.node import Batch, Node
from ...nodes.centre.node import Centre
from ...nodes.exchange import schedules, streams, triggers
from ...nodes.exchange.holding import Holding
from ...nodes.maths.association.groups import ByLabel, Grouper
from ...nodes.maths.association.matching import ByState
from ...nodes.maths.filters.imm import Filter
from ...nodes.maths.management.bank import Management, TrackManager
from ...nodes.maths.management.labelled import Labelled
from ...nodes.maths.management.unlabelled import Unlabelled
from ...nodes.tracker.node import Tracker
from ...nodes.tracker.reports import Outlet
from ...nodes.tracker.revisit import Revisit
from .filters import VARIANTS
from .plan import Plan
from .registration import build_registrar
from .sensors import build_sensor_node
from .wiring import sent_needs

_MISSED_REPORTS = 5  # after which, by default, a silent tracker's tracks are let go
_SILENT_INTERVALS = 10  # the default longest silence of an event trigger


def build_node(plan: Plan, name: str, batch: Batch) -> Node:
    if name in plan.spec.sensors:
        return build_sensor_node(plan, name, batch)
    if name in plan.spec.registrations:
        node, tolerance = build_registrar(plan, name, batch), plan.sensors[name].period
    elif name in plan.spec.trackers:
        late_window = to_ns(plan.spec.trackers[name].late_window)
        node, tolerance = (
            _tracker(plan, name, batch),
            min(plan.trackers[name].interval, late_window),
        )
    else:
        node = _centre(plan, name, batch)
        tolerance = min(tracker.interval for tracker in plan.setups[name].trackers)
    return Holding(node, max(0, tolerance - 1), plan.end)


def _manager(plan: Plan, name: str, filter: Filter, batch: Batch) -> TrackManager:
    table, spec = plan.spec.trackers[name], plan.trackers[name]
    delete_after = to_ns(table.delete_after) if table.delete_after else None
    care = Management(
        table.birth, table.confirm, table.end, table.lifetime, delete_after, table.min_speed
    )
    if not plan.labelled(name):
        return Unlabelled(
            filter, spec.sensors, spec.velocity_sigma, spec.association, care, batch.indices
        )
    sensors = plan.spec.behind(table.sensors).values()
    recorded = any(t.file for t in (*plan.spec.targets.values(), *sensors))
    outliers = any(sensor.glint_probability or sensor.noise_steps for sensor in sensors)
    may_jump = recorded and not outliers and not spec.model.angular
    two_point = table.velocity_sigma is None
    return Labelled(filter, spec.sensors, spec.velocity_sigma, two_point, care, may_jump)


def _tracker(plan: Plan, name: str, batch: Batch) -> Tracker:
    table, spec = plan.spec.trackers[name], plan.trackers[name]
    filter = VARIANTS[table.filter].build(spec, table)
    manager = _manager(plan, name, filter, batch)
    outlets = [
        Outlet(
            centre,
            streams.reports(centre),
            _trigger(plan, name, centre),
            sent_needs(plan, centre),
            plan.needs(centre),
            batch.runs,
            per_row_history=not plan.setups[centre].shared_history,
        )
        for centre, listing in plan.spec.centres.items()
        if name in listing.trackers
    ]
    revisit = None
    if table.revisit_sigma:
        revisit = Revisit(
            spec.model, table.revisit_sigma, spec.interval, to_ns(table.revisit_longest)
        )
    return Tracker(
        spec, filter, manager, outlets, to_ns(table.late_window), not plan.sees_all(name), revisit
    )


def _trigger(plan: Plan, tracker: str, centre: str) -> triggers.Trigger:
    table, spec = plan.spec.centres[centre], plan.trackers[tracker]
    match table.pattern:
        case "full-rate":
            return triggers.Every(1)
        case "reduced-rate":
            return triggers.Every(table.every)
        case "fc-driven":
            return triggers.OnlyWhenAsked()
        case "lt-driven" if table.threshold is not None:
            silence = _longest_silence(plan, centre, spec.interval)
            return triggers.OnNews(spec.model, table.threshold, silence)
        case "lt-driven":
            return triggers.Every(plan.spec.trackers[tracker].report_every)


def _longest_silence(plan: Plan, centre: str, interval: int) -> int:
    return to_ns(plan.spec.centres[centre].max_silence or 0) or _SILENT_INTERVALS * interval


def _centre(plan: Plan, name: str, batch: Batch) -> Centre:
    setup = plan.setups[name]
    rules = {f"{name}.{key}": rule(setup) for key, rule in plan.rules(name).items()}
    return Centre(setup, rules, _schedule(plan, name), _grouper(plan, name, batch))


def _grouper(plan: Plan, name: str, batch: Batch) -> Grouper:
    table, interval = plan.spec.centres[name], plan.interval(name)
    between_reports = {
        "full-rate": interval,
        "reduced-rate": interval * table.every,
        "lt-driven": interval * max(plan.spec.trackers[t].report_every for t in table.trackers),
        "fc-driven": max(interval, plan.poll_period(name)),
    }[table.pattern]
    if table.event_triggered:
        between_reports = _longest_silence(plan, name, interval)
    forget_after = to_ns(table.forget_after or 0) or _MISSED_REPORTS * between_reports
    if plan.labelled(name):
        return ByLabel(forget_after, keeps_members=table.forget_after is None)
    return ByState(batch.indices, table.association_sigma, forget_after)


def _schedule(plan: Plan, name: str) -> schedules.Schedule:
    table, interval = plan.spec.centres[name], plan.interval(name)
    deadline = None if table.deadline is None else to_ns(table.deadline)
    patience = schedules.Patience(len(table.trackers), deadline, interval)
    match table.pattern:
        case "full-rate" | "reduced-rate":
            return schedules.Gather(patience)
        case "lt-driven":
            return schedules.OnArrival()
        case "fc-driven":
            return schedules.Poll(patience, plan.poll_period(name))
