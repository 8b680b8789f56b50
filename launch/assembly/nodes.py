"""Fresh nodes, for one batch or after a crash."""

from ...bus.clock import to_ns
from ...bus.node import Batch, Node
from ...nodes.centre.node import Centre
from ...nodes.exchange.holding import Holding
from ...nodes.maths.association.groups import ByLabel, Grouper
from ...nodes.maths.association.matching import ByState
from .plan import Plan
from .registration import build_registrar
from .sensors import build_sensor_node
from .trackers import build_tracker

_MISSED_REPORTS = 5  # after which, by default, a silent tracker's tracks are let go


def build_node(plan: Plan, name: str, batch: Batch) -> Node:
    """The node of this name, with no memory."""
    spec = plan.spec
    if name in spec.sensors:
        return build_sensor_node(plan, name, batch)
    if name in spec.registrations:
        node, tolerance = build_registrar(plan, name, batch), plan.sensors[name].period
    elif name in spec.trackers:
        node, table = build_tracker(plan, name, batch), spec.trackers[name]
        late_window = 0 if table.tracker else to_ns(table.late_window)
        tolerance = min(plan.trackers[name].interval, late_window)
    else:
        node = _centre(plan, name, batch)
        tolerance = min(tracker.interval for tracker in plan.setups[name].trackers)
    return Holding(node, max(0, tolerance - 1), plan.end)


def _centre(plan: Plan, name: str, batch: Batch) -> Centre:
    rules = {f"{name}.{key}": rule for key, rule in plan.make_rules(name).items()}
    schedule = plan.patterns[name].schedule()
    return Centre(plan.setups[name], rules, schedule, _grouper(plan, name, batch))


def _grouper(plan: Plan, name: str, batch: Batch) -> Grouper:
    table = plan.spec.centres[name]
    report_every = max(plan.spec.trackers[tracker].report_every for tracker in table.trackers)
    silence = plan.patterns[name].longest_silence(plan.interval(name), report_every)
    forget_after = to_ns(table.forget_after or 0) or _MISSED_REPORTS * silence
    if plan.labelled(name):
        return ByLabel(forget_after, keeps_members=table.forget_after is None)
    return ByState(batch.indices, table.association_sigma, forget_after)
