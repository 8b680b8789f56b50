"""The scenario of a replay: the recorded one, changed only where the traffic cannot tell."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ....nodes.maths.fusion.catalogue import RULES
from ...assembly.loading import Scenario, plan_of, with_changes
from ...errors import BadInput

_OF_CENTRES = ("rules", "model", "association_sigma", "forget_after")


def replayed_scenario(run: dict[str, Any], changes: dict[str, Any], source: str) -> Scenario:
    recorded = run["scenario"]
    document = with_changes(recorded, changes)
    for path in _differences(recorded, document):
        of_centre = path[0] == "centres" and len(path) == 3 and path[2] in _OF_CENTRES
        new_model = path[0] == "models" and len(path) == 2 and path[1] not in recorded["models"]
        smoothing = path[0] == "trackers" and path[2:] == ("smooth",)
        if not (of_centre or new_model or smoothing or path == ("gospa_cutoff",)):
            raise BadInput(
                f"{source}: changing {'.'.join(path)} would alter what was sent or scored, so it "
                "needs a new run. A replay can change gospa_cutoff, a tracker's smooth, "
                "and a centre's " + ", ".join(_OF_CENTRES)
            )
    for name, centre in recorded["centres"].items():
        built_in = all(rule in RULES for rule in centre["rules"])
        if not (built_in or _restated(name, recorded, changes)):
            raise BadInput(
                f"{source}: a recording never makes trackbus import code. To use a rule from this "
                f"folder, name it again: --set centres.{name}.rules={','.join(centre['rules'])}"
            )
    scenario = Scenario(document, source, Path.cwd(), resolved=True)
    for name in document["centres"]:
        _check_rules(scenario, name, run, source)
    return scenario


def _check_rules(scenario: Scenario, centre: str, run: dict[str, Any], source: str) -> None:
    plan = plan_of(scenario)
    loop = centre in run["feedback"] or any(rule.feedback for rule in plan.rules(centre).values())
    if loop and plan.spec.plain()["centres"][centre] != run["scenario"]["centres"][centre]:
        raise BadInput(f"{source}: feedback from '{centre}' would alter the traffic; run it anew")
    for rule, needs in plan.needs(centre).items():
        if missing := sorted(needs - set(run["fields"][centre])):
            raise BadInput(
                f"{source}: '{rule}' needs {' and '.join(missing)}, which the trackers did not "
                f"send. Record again with --set centres.{centre}.full_reports=true"
            )


def _restated(centre: str, recorded: dict[str, Any], changes: dict[str, Any]) -> bool:
    """Whether the changes give the centre's whole list of rules, with nothing from the file."""
    blank = with_changes(recorded, {})
    del blank["centres"][centre]["rules"]
    return isinstance(with_changes(blank, changes)["centres"][centre].get("rules"), str | list)


def _differences(old: Any, new: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), (*path, key))
    elif old != new:
        yield path
