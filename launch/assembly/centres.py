"""Fresh centre nodes."""

from ...bus.node import Batch
from ...nodes.centre.node import Centre, Links
from ...nodes.centre.relaying import Onward, Relaying
from ...nodes.centre.sharing import Pace, Sharing
from ...nodes.centre.support import Supported
from ...nodes.exchange import streams
from ...nodes.maths.association.groups import ByLabel, Grouper
from ...nodes.maths.association.matching import ByState
from ...nodes.maths.fusion.rule import Rule
from .outlets import build_outlets
from .plan import Plan
from .wiring import sent_needs, support_width


def build_centre(plan: Plan, name: str, batch: Batch) -> Centre:
    """The node behind a table of `centres`."""
    rules = {f"{name}.{key}": rule for key, rule in plan.make_rules(name).items()}
    links = Links(len(plan.graph.scheduled(name)))
    if plan.graph.relays(name):
        links = links._replace(relaying=_relaying(plan, name))
    elif plan.graph.listeners(name):
        [rule] = rules.values()  # as linked centres have in any pass
        links = links._replace(sharing=_sharing(plan, name, rule, batch))
    schedule = plan.patterns[name].schedule()
    return Centre(plan.setups[name], rules, schedule, _grouper(plan, name, batch), links)


def _sharing(plan: Plan, name: str, rule: Rule, batch: Batch) -> Sharing:
    loop, timing = plan.graph.loop(name), plan.timing
    pace = Pace(timing.between_updates(name), timing.silence(name)) if loop else Pace(0, 0)
    outlets = build_outlets(plan, name, plan.graph.listeners(name), batch)
    return Sharing(name, rule, outlets, loop, pace)


def _relaying(plan: Plan, name: str) -> Relaying:
    needs = {centre: sent_needs(plan, centre) for centre in plan.graph.listeners(name)}
    return Relaying(
        {
            tracker: [Onward(to, streams.relayed(to, tracker), needs[to]) for to in needs]
            for tracker in plan.graph.relayed(name)
        }
    )


def _grouper(plan: Plan, name: str, batch: Batch) -> Grouper:
    table, timing, sources = plan.spec.centres[name], plan.timing, plan.setups[name].trackers
    forget_after = timing.forget_after(name)
    if plan.labelled(name):
        grouper = ByLabel(forget_after, keeps_members=table.forget_after is None)
    else:
        grouper = ByState(batch.indices, table.association_sigma, forget_after)
    if table.share == "reports" and not any(s.fusing and s.fusing.peer for s in sources):
        return grouper  # no track of its own goes round, and no other's comes
    if not plan.graph.loop(name):
        return grouper
    origins, width = plan.graph.origins(name), support_width(plan, name)
    columns = {
        index: origins.index(source.name) % width
        for index, source in enumerate(sources)
        if source.name in origins
    }
    tolerance = min(map(timing.between_updates, origins)) // 2
    return Supported(grouper, columns, width, timing.lifetime(name), tolerance)
