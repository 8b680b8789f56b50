"""What would go wrong in a run, found before any process starts."""

import itertools

from ...bus.clock import to_ns, to_seconds
from ...bus.node import Wiring
from ...nodes.maths.fusion.catalogue import CONSISTENT
from ...nodes.maths.fusion.setup import NEEDS
from ..errors import choices
from ..scenario.base import MAX_SCANS, MAX_SCORED_INSTANTS, Mistake, under
from .plan import Plan
from .probes import probe_measurement, probe_motion
from .registration import check_registration
from .tracker_checks import check_tracker
from .wiring import build_wiring


def check_plan(plan: Plan, will_run: bool = True) -> None:
    """Raises a `Mistake`. Unless the plan `will_run`, it is a replay's."""
    _check_sizes(plan)
    for name, model in plan.models.items():
        for i, motion in enumerate(model.motions):
            with under(f"models.{name}.modes[{i}]"):
                probe_motion(motion, model.switching.step)
    for name, table in plan.spec.sensors.items():
        with under(f"sensors.{name}"):
            probe_measurement(table.measurement(plan.dims), plan.sensors[name].position)
    for name in plan.spec.registrations:
        check_registration(plan, name)
    for name in plan.spec.trackers:
        with under(f"trackers.{name}"):
            check_tracker(plan, name, will_run)
    for name in plan.spec.centres:
        _check_rules(plan, name)
    _check_faults(plan, build_wiring(plan, faulty=will_run))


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


def _check_rules(plan: Plan, centre: str) -> None:
    key, setup = f"centres.{centre}.rules", plan.setups[centre]
    if not plan.labelled(centre) and any(tracker.model.angular for tracker in setup.trackers):
        raise Mistake(f"centres.{centre}.trackers", "tracks of angles can be fused only by label")
    for name, rule in plan.rules(centre).items():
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
    needs = plan.make_rule(centre, name).needs
    for need in set(needs) - set(NEEDS):
        raise Mistake(key, f"'{name}' needs '{need}', which no report has; {choices(need, NEEDS)}")
    for tracker in plan.setups[centre].trackers:
        wanted = {*needs, *(["innovations"] if rule.feedback else [])}
        if lacking := sorted(wanted - tracker.offers):
            raise Mistake(
                key, f"'{name}' needs {' and '.join(lacking)}, which '{tracker.name}' cannot tell"
            )
    theirs = set(centres[centre].trackers)
    shared = any(
        theirs & set(table.trackers) for other, table in centres.items() if other != centre
    )
    if rule.feedback and shared:
        raise Mistake(
            key,
            f"'{name}' feeds its tracks back, so it needs its trackers to itself; give other "
            "centres trackers of their own",
        )
    if rule.feedback and plan.spec.external and len(centres[centre].rules) > 1:
        raise Mistake(
            key,
            f"'{name}' feeds its tracks back, so it needs a pass of its own, and a run with "
            "external nodes has only one; list it alone",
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
