"""What the figures say, in plain sentences."""

from collections.abc import Mapping
from typing import Any

from ..terminal import bias_verdict

OVER_CONFIDENT, CAUTIOUS = 1.15, 0.85


def verdict(figures: dict[str, Any]) -> str:
    """Over-confident or cautious only by a margin, and only if chance does not explain it."""
    if figures["nees"] is None:
        return ""
    low, high = figures["ci95"]["nees"] or (figures["nees"],) * 2
    if figures["nees"] > OVER_CONFIDENT and low > 1:
        return "over-confident"
    return "cautious" if figures["nees"] < CAUTIOUS and high < 1 else ""


def rules_of(summary: dict[str, Any]) -> list[str]:
    """The estimators that are a centre's rules."""
    return [name for name, e in summary["estimators"].items() if e["rule"]]


def accuracy_key(estimators: dict[str, Any]) -> tuple[str, str]:
    """The figure that ranks these estimators, and its name in words."""
    many = any(figures.get("gospa") is not None for figures in estimators.values())
    return ("gospa", "GOSPA") if many else ("position_rmse", "position RMSE")


def findings(summary: dict[str, Any]) -> list[str]:
    """Warnings, what the figures say, and other notes. A run with a warning ranks nothing."""
    estimators, rules = summary["estimators"], rules_of(summary)
    believed = not summary.get("warnings")
    found = _accuracy(estimators, rules) if believed else list(summary["warnings"])
    scored = [name for name, figures in estimators.items() if figures["nees"] is not None]
    for kind, meaning in (("over-confident", "larger"), ("cautious", "smaller")):
        if names := [name for name in scored if verdict(estimators[name]) == kind]:
            listed = ", ".join(f"{name} (NEES {estimators[name]['nees']:.3g})" for name in names)
            found.append(f"{kind.capitalize()}, with errors {meaning} than claimed: {listed}.")
    bold = any(verdict(estimators[name]) == "over-confident" for name in scored)
    if believed and scored and not bold:
        found.append("No estimator is clearly over-confident.")
    found += _leanest(estimators, rules)
    if summary["biases"]:
        found.append(bias_verdict(summary["biases"]))
    losses = [(loss_share(link), name) for name, link in summary["links"].items()]
    if losses and (worst := max(losses))[0]:
        found.append(f"The worst link, {worst[1]}, lost {worst[0]:.0%} of its messages.")
    return found + [note for note in summary["notes"] if note not in found]


def bytes_explained(summary: dict[str, Any]) -> list[str]:
    """Why the rules' bytes are not those on the links, if they are not."""
    links, rules = summary["links"], rules_of(summary)
    first, said = [name for name in rules if name in summary["passes"][0]["rules"]], []
    for centre in dict.fromkeys(centre_of(name, summary["estimators"][name]) for name in first):
        into = sum(
            link["bytes_per_second"] for n, link in links.items() if n.endswith(f"->{centre}")
        )
        needs = [
            summary["estimators"][n]["bytes_per_second"]
            for n in first
            if n.startswith(f"{centre}.")
        ]
        if any(need and need < 0.995 * into for need in needs):
            said.append(
                f"The links into {centre} carry {into:,.0f} B/s: what its rules need between them."
            )
        elif any(need and need > 1.005 * into for need in needs):
            said.append(f"For {centre} they include the requests and feedback that it sends.")
    if len(first) < len(rules):
        said.append(
            f"The links shown are those of the pass with {', '.join(first)}. "
            "The other rules ran in passes of their own, with other traffic."
        )
    return said


def centre_of(name: str, figures: Mapping[str, Any]) -> str:
    """Of an estimator that is a rule."""
    return name.removesuffix(f".{figures['rule']}")


def loss_share(link: dict[str, Any]) -> float:
    """Of a link's messages, the share that was dropped or rejected."""
    return (link["dropped"] + link["rejected"]) / max(1, link["sent"] + link["duplicated"])


def _accuracy(estimators: dict[str, Any], rules: list[str]) -> list[str]:
    key, words = accuracy_key(estimators)
    errors = {name: e[key] for name, e in estimators.items() if e[key] is not None}
    ranked = sorted((name for name in errors if name in rules), key=errors.__getitem__)
    if not ranked:
        return []
    best = ranked[0]
    lead = "is the most accurate rule, with" if len(ranked) > 1 else "has"
    sentence = f"{best} {lead} a {words} of {errors[best]:.4g} m"
    if len(ranked) > 1:
        ours, theirs = (estimators[name]["ci95"][key] for name in ranked[:2])
        overlap = (
            ", and their intervals overlap" if ours and theirs and theirs[0] <= ours[1] else ""
        )
        sentence += f"; {ranked[1]} is next with {errors[ranked[1]]:.4g} m{overlap}"
    trackers = sorted((name for name in errors if name not in rules), key=errors.__getitem__)
    baselines = [name for name in trackers if estimators[name].get("baseline")]
    others = [name for name in trackers if name not in baselines][:1] + baselines[:1]
    gaps = [(errors[best] / errors[name] - 1, name) for name in others if errors[name]]
    compared = [f"{_against(gap)} that of {name}" for gap, name in gaps]
    return [f"{sentence}."] + [f"Its error is {' and '.join(compared)}."] * bool(compared)


def _leanest(estimators: dict[str, Any], rules: list[str]) -> list[str]:
    """At the centre that takes the most bytes."""
    sizes = sorted((size, name) for name in rules if (size := estimators[name]["bytes_per_second"]))
    if not sizes:
        return []
    centres, (most, heavy) = {name: centre_of(name, estimators[name]) for name in rules}, sizes[-1]
    least, lean = min((size, name) for size, name in sizes if centres[name] == centres[heavy])
    said = f"{lean} needs the fewest bytes/s: {least:,.0f}, against {most:,.0f} for {heavy}."
    return [said] * (least < 0.99 * most)


def _against(gap: float) -> str:
    return f"{abs(gap):.1%} {'above' if gap > 0 else 'below'}" if round(gap, 3) else "equal to"
