"""The topics, links and faults of a run, and how its runs are batched."""

import graphlib
import math
from collections.abc import Iterator

from ...bus.links.statistics import RELAY
from ...bus.node import OBSERVER, Batch, Topic, Wiring
from ...bus.protocol.compact import Compact
from ...bus.protocol.messages import Biases, Measurements, Report, Request, Tracks
from ...bus.protocol.wire import Contract
from ...nodes.exchange import streams
from ...nodes.maths.fusion.setup import NEEDS, Source
from ...nodes.maths.models.model import Model
from .faults import clock_offsets, crashes, has_random_faults, link_faults
from .plan import Plan

_MOST_RUNS = 500
_MOST_ROWS = 5000
_FAULT_PATTERNS = 20
_FIELDS = {"covariance": "cov", "history": "history", "innovations": "innovations"}


def build_wiring(plan: Plan, scored: bool = True, faulty: bool = True) -> Wiring:
    """Unless `scored`, no observer listens. Unless `faulty`, links are perfect, as in a replay."""
    spec = plan.spec
    ranks = _ranks(plan)
    topics = list(_topics(plan, scored))
    links = [(topic.source, to) for topic in topics for to in topic.subscribers if to != OBSERVER]
    stated = link_faults(plan) if faulty else {}
    faults = {
        link: [fault for name, fault in stated.items() if spec.faults[name].matches(*link)]
        for link in links
    }
    ranks[OBSERVER] = max(ranks.values()) + 1
    if any(fault.shared for own in faults.values() for fault in own):
        ranks[RELAY] = -1
    return Wiring(ranks, topics, plan.end, faults, crashes(plan), clock_offsets(plan))


def _ranks(plan: Plan) -> dict[str, int]:
    """Within an instant a node acts after all whose scans or reports it takes."""
    inputs, ranks = {name: plan.spec.inputs(name) for name in plan.spec.nodes}, {}
    for name in graphlib.TopologicalSorter(inputs).static_order():
        ranks[name] = max((ranks[source] + 1 for source in inputs[name]), default=0)
    return {name: ranks[name] for name in inputs}


def sent_needs(plan: Plan, centre: str) -> frozenset[str]:
    """What the reports to `centre` carry."""
    needs = frozenset().union(*plan.needs(centre).values())
    offers = (tracker.offers for tracker in plan.setups[centre].trackers)
    full = frozenset(NEEDS).intersection(*offers) - {"innovations"}
    return needs | full if plan.spec.centres[centre].full_reports else needs


def _compact_form(plan: Plan, centre: str, source: str, stream: str) -> Compact | None:
    """Of a stream to or from `centre`, if its encoding is compact."""
    if plan.spec.centres[centre].encoding == "full":
        return None
    numbered = []
    for name, table in plan.spec.centres.items():
        if table.encoding != "full":
            numbered += [(name, streams.REQUESTS), (name, streams.FEEDBACK)]
            numbered += [(each.name, streams.reports(name)) for each in plan.setups[name].trackers]
    form = Compact(numbered.index((source, stream)), source)
    for tracker in plan.setups[centre].trackers:
        if tracker.name == source:
            return form._replace(dims=tracker.model.layout.dims, thin=_may_be_thin(tracker))
    return form


def _may_be_thin(tracker: Source) -> bool:
    return not (tracker.sensors and all(sensor.linear for sensor in tracker.sensors))


def _topics(plan: Plan, scored: bool) -> Iterator[Topic]:
    spec, observer = plan.spec, (OBSERVER,) if scored else ()
    for name, sensor in plan.sensors.items():
        takers = (spec.registrations | spec.trackers).items()
        users = tuple(user for user, table in takers if name in table.sensors)
        contract = Contract(Measurements, {"m": sensor.measure.size, "dims": plan.dims})
        if name in spec.registrations:
            users, contract = users + observer, contract._replace(required=("cov",))
            yield Topic(
                name, streams.BIASES, observer, Contract(Biases, {"n": len(plan.bias_names(name))})
            )
        yield Topic(name, streams.MEASUREMENTS, users, contract)
    for name, tracker in plan.trackers.items():
        if spec.trackers[name].revisit_sigma:
            yield Topic(
                name, streams.REQUESTS, tuple(spec.trackers[name].sensors), Contract(Request)
            )
        if scored:
            yield Topic(name, streams.TRACKS, observer, Contract(Tracks, _sizes(tracker.model)))
    for name, centre in spec.centres.items():
        needs = sent_needs(plan, name)
        required = tuple(field for need, field in _FIELDS.items() if need in needs)
        if "history" in needs:
            required += ("scans",) if plan.setups[name].shared_history else ("scans", "hits")
        for tracker in plan.setups[name].trackers:
            sizes = _sizes(tracker.model) | {"sensors": len(tracker.sensors), "dims": plan.dims}
            sizes |= {f"m{i}": sensor.measure.size for i, sensor in enumerate(tracker.sensors)}
            if "modes" in needs:
                sizes["components"] = tracker.model.modes
            stream = streams.reports(name)
            form = _compact_form(plan, name, tracker.name, stream)
            yield Topic(tracker.name, stream, (name,), Contract(Report, sizes, required, form))
        fused = Contract(Tracks, _sizes(plan.setups[name].model))
        yield Topic(name, streams.TRACKS, observer, fused)
        if any(rule.feedback for rule in plan.rules(name).values()):
            form = _compact_form(plan, name, name, streams.FEEDBACK)
            contract = fused._replace(required=("serial",), compact=form)
            yield Topic(name, streams.FEEDBACK, tuple(centre.trackers), contract)
        if plan.patterns[name].polls:
            contract = Contract(Request, compact=_compact_form(plan, name, name, streams.REQUESTS))
            yield Topic(name, streams.REQUESTS, tuple(centre.trackers), contract)


def _sizes(model: Model) -> dict[str, int]:
    return {"n": model.layout.size, "modes": model.modes}


def batch_count(plan: Plan) -> int:
    """As few as memory allows, and as many as it takes to sample the faults fairly."""
    spec = plan.spec
    capped = any(fault.limits_size for fault in spec.faults.values())
    uneven = not all(map(plan.sees_all, spec.trackers)) or any(
        table.encoding != "full" and any(map(_may_be_thin, plan.setups[name].trackers))
        for name, table in spec.centres.items()
    )  # runs may send reports of different sizes
    asking = any(tracker.revisit_sigma for tracker in spec.trackers.values())
    if (
        asking
        or any(pattern.threshold for pattern in plan.patterns.values())
        or (capped and uneven)
    ):
        return spec.runs  # the timing depends on the data
    clutter = max((sensor.clutter for sensor in spec.sensors.values()), default=0.0)
    rows = max(1, sum(target.count for target in spec.targets.values()) + round(clutter))
    count = math.ceil(spec.runs / max(1, min(_MOST_RUNS, _MOST_ROWS // rows)))
    return max(count, min(_FAULT_PATTERNS, spec.runs)) if has_random_faults(plan) else count


def batches(plan: Plan) -> Iterator[Batch]:
    """The runs, split evenly."""
    runs, count = plan.spec.runs, batch_count(plan)
    for number in range(count):
        first = number * runs // count
        yield Batch(number, first, (number + 1) * runs // count - first, plan.spec.seed)
