"""What would go wrong in a run, found before any process starts."""

import itertools

from ...bus.clock import to_ns, to_seconds
from ...bus.node import Wiring
from ...nodes.maths.fusion.catalogue import CONSISTENT
from ...nodes.maths.fusion.rule import NEEDS
from ..errors import choices
from ..scenario.base import MAX_SCANS, MAX_SCORED_INSTANTS, Mistake
from .filters import VARIANTS
from .plan import SMOOTHED, Plan
from .registration import check_registration
from .wiring import build_wiring


def check_plan(plan: Plan) -> None:
    _check_sizes(plan)
    for name in plan.spec.registrations:
        check_registration(plan, name)
    for name in plan.spec.trackers:
        _check_tracker(plan, name)
    for name in plan.spec.centres:
        _check_rules(plan, name)
    _check_faults(plan, build_wiring(plan))


def _check_sizes(plan: Plan) -> None:
    spec = plan.spec
    if not plan.grid:
        problem = f"no multiple of score_every = {spec.score_every:g} lies between it and the"
        raise Mistake("settle", f"nothing is scored: {problem} duration of {spec.duration:g} s")
    if len(plan.grid) > MAX_SCORED_INSTANTS:
        problem = (
            f"{len(plan.grid):,} scored instants are over the limit of {MAX_SCORED_INSTANTS:,}"
        )
        raise Mistake("score_every", problem)
    periods = {f"sensors.{name}.period": table.period for name, table in spec.sensors.items()}
    periods |= {f"centres.{name}.period": table.period for name, table in spec.centres.items()}
    periods |= {f"models.{name}.step": table.step for name, table in spec.models.items()}
    for key, period in periods.items():
        if period and (count := plan.end // to_ns(period)) > MAX_SCANS:
            raise Mistake(key, f"{count:,} steps in a run are over the limit of {MAX_SCANS:,}")
    for kind in ("targets", "centres"):
        for name, table in getattr(spec, kind).items():
            if table.model and spec.models[table.model].angular:
                raise Mistake(f"{kind}.{name}.model", "must be Cartesian, not in angle space")


def _check_tracker(plan: Plan, name: str) -> None:
    tracker = plan.trackers[name]
    sensors = [plan.sensors[sensor.name] for sensor in tracker.sensors]
    _check_association(plan, name)
    _check_filter(plan, name)
    if tracker.model.angular:
        here = sensors[0].position
        if any(any(s.orientation) for s in sensors):
            problem = (
                "a model in angle space needs bearings in the common axes, with no `orientation`"
            )
            raise Mistake(f"trackers.{name}.sensors", problem)
        if any(s.measure.locates or not s.fixed or (s.position != here).any() for s in sensors):
            problem = (
                'a model in angle space takes only sensors of "bearing" that stand in one place'
            )
            raise Mistake(f"trackers.{name}.sensors", problem)
    elif not any(sensor.measure.locates for sensor in sensors):
        raise Mistake(
            f"trackers.{name}",
            "bearings alone cannot start a Cartesian track; add a sensor that measures range, "
            'or use a model with motion = "angle-cv"',
        )


def _check_filter(plan: Plan, name: str) -> None:
    key, table, tracker = f"trackers.{name}", plan.spec.trackers[name], plan.trackers[name]
    variant = VARIANTS[table.filter]
    if not variant.fits(tracker):
        raise Mistake(f"{key}.filter", f"'{table.filter}' needs {variant.requirement}")
    if table.association in ("pda", "jpda") and not variant.blends:
        raise Mistake(f"{key}.association", f"'{table.filter}' can be used with gnn, but not this")
    if table.smooth and not (plan.sees_all(name) and table.filter != "correlated"):
        problem = "needs white noise, and labelled scans that see every target"
        raise Mistake(f"{key}.smooth", problem)
    if table.smooth and name + SMOOTHED in plan.spec.nodes:
        raise Mistake(f"{key}.smooth", f"the name '{name}{SMOOTHED}' is taken")
    for sensor in table.sensors if table.revisit_sigma else ():
        askers = [t for t in plan.spec.trackers.values() if t.revisit_sigma and sensor in t.sensors]
        if len(askers) > 1 or tracker.model.angular or sensor in plan.spec.registrations:
            problem = f"'{sensor}' must be a sensor that only this Cartesian tracker asks for looks"
            raise Mistake(f"{key}.revisit_sigma", problem)


def _check_association(plan: Plan, name: str) -> None:
    key, table = f"trackers.{name}", plan.spec.trackers[name]
    for sensor in table.sensors:
        if plan.labelled(name) and not all(s.labelled for s in plan.spec.behind([sensor]).values()):
            raise Mistake(f"{key}.association", f"'{sensor}' gives no labels; use gnn, pda or jpda")
        if not plan.labelled(name) and not plan.sensors[sensor].measure.locates:
            problem = f"without labels every sensor must fix a position, and '{sensor}' does not"
            raise Mistake(f"{key}.sensors", problem)
    if not plan.labelled(name) and table.velocity_sigma is None:
        problem = "missing; without labels it sizes a new track's gate. Give a typical speed in m/s"
        raise Mistake(f"{key}.velocity_sigma", problem)


def _check_rules(plan: Plan, centre: str) -> None:
    key, setup = f"centres.{centre}.rules", plan.setups[centre]
    if not plan.labelled(centre) and any(tracker.model.angular for tracker in setup.trackers):
        raise Mistake(f"centres.{centre}.trackers", "tracks of angles can be fused only by label")
    try:
        rules = plan.rules(centre)
    except LookupError as error:
        raise Mistake(key, str(error)) from None
    for name, rule in rules.items():
        if unmet := rule.unmet(setup):
            fitting = [other for other, kind in CONSISTENT.items() if not kind.unmet(setup)]
            advice = (
                f"Rules that fit: {', '.join(fitting)}" if fitting else "No consistent rule fits"
            )
            raise Mistake(
                key, f"'{name}' assumes that {unmet.text}, which is not so here. {advice}"
            )
        _check_declarations(plan, centre, name)


def _check_declarations(plan: Plan, centre: str, name: str) -> None:
    key, centres = f"centres.{centre}.rules", plan.spec.centres
    rule = plan.rules(centre)[name]
    try:
        needs = rule(plan.setups[centre]).needs
    except Exception as error:  # a user's rule may raise anything
        raise Mistake(key, f"cannot set up '{name}': {type(error).__name__}: {error}") from error
    for need in set(needs) - set(NEEDS):
        raise Mistake(key, f"'{name}' needs '{need}', which no report has; {choices(need, NEEDS)}")
    theirs = set(centres[centre].trackers)
    shared = any(
        theirs & set(table.trackers) for other, table in centres.items() if other != centre
    )
    if rule.feedback and (shared or len(centres[centre].rules) > 1):
        raise Mistake(
            key,
            f"'{name}' feeds its tracks back, so it needs its trackers to itself; give other rules "
            "a centre and trackers of their own",
        )


def _check_faults(plan: Plan, wiring: Wiring) -> None:
    for name, fault in plan.spec.faults.items():
        if fault.node is None and not any(fault.matches(*link) for link in wiring.faults):
            links = ", ".join(f"{source}->{to}" for source, to in wiring.faults)
            raise Mistake(f"faults.{name}", f"matches no link. The links: {links}")
    for first, second in itertools.pairwise(sorted(wiring.crashes)):
        if first.node == second.node and second.at <= first.restart:
            when = f"{to_seconds(second.at):g} s"
            raise Mistake("faults", f"'{first.node}' crashes at {when}, when it is already down")
