"""Rules share traffic only where that cannot matter. Otherwise each gets a pass of its own.

A pass is the whole scenario, on the same random numbers, with some of each centre's rules. The
first has every centre's first group of rules. Each later one changes the group of a single centre,
so a rule meets the same neighbours whatever else its own centre lists.
"""

from collections.abc import Mapping, Sequence

from ..scenario.plugins import RULE
from .plan import Plan
from .shares import takes_parts

Selection = Mapping[str, Sequence[str]]  # rules, by centre


def passes_of(plan: Plan) -> list[Plan]:
    """One plan for each pass. External nodes join once, so a run with any has a single pass."""
    groups = {centre: _groups(plan, centre) for centre in plan.spec.centres}
    first = {centre: own[0] for centre, own in groups.items()}
    later = [first | {centre: rules} for centre, own in groups.items() for rules in own[1:]]
    if plan.spec.external or not later:
        return [plan]
    return [with_rules(plan, selection) for selection in (first, *later)]


def with_rules(plan: Plan, selection: Selection) -> Plan:
    """The plan with only these of its rules, and only their options."""
    centres = {}
    for name, table in plan.spec.centres.items():
        kinds = [plan.rules(name)[rule] for rule in selection[name]]
        options = {
            key: value
            for key, value in (table.options or {}).items()
            if any(RULE.takes(kind, key) for kind in kinds)
        }
        changes = {"rules": list(selection[name]), "options": options or None}
        centres[name] = table.model_copy(update=changes)
    return Plan(plan.spec.model_copy(update={"centres": centres}), plan.classes, plan.data)


def size_matters(plan: Plan, centre: str) -> bool:
    """Whether what a centre gets, or when, depends on how much its trackers put in a report."""
    table = plan.spec.centres[centre]
    limits = [fault for fault in plan.spec.faults.values() if fault.limits_size]
    rounded = table.encoding != "full"  # as finely as the rules need
    return rounded or any(f.matches(tracker, centre) for f in limits for tracker in table.trackers)


def _groups(plan: Plan, centre: str) -> list[list[str]]:
    """Those that feed back come last, so that the first pass shows trackers by themselves."""
    kinds, needs = plan.rules(centre), plan.needs(centre)
    apart = size_matters(plan, centre) and not plan.spec.centres[centre].full_reports
    alike: dict[tuple[frozenset[str] | None, bool], list[str]] = {}
    for name in (name for name in kinds if not kinds[name].feedback):
        traffic = needs[name] if apart else None, takes_parts(plan, centre, name)
        alike.setdefault(traffic, []).append(name)
    return [*alike.values(), *([name] for name in kinds if kinds[name].feedback)]
