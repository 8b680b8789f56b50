"""What the figures say, in plain sentences."""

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
    """The notes, and then what the figures say. A run with a warning ranks and praises nothing."""
    estimators, rules = summary["estimators"], rules_of(summary)
    believed = not summary.get("warnings")
    found = [*summary["notes"], *(_accuracy(estimators, rules) if believed else ())]
    scored = [name for name, figures in estimators.items() if figures["nees"] is not None]
    for kind, meaning in (("over-confident", "larger"), ("cautious", "smaller")):
        if names := [name for name in scored if verdict(estimators[name]) == kind]:
            listed = ", ".join(f"{name} (NEES {estimators[name]['nees']:.2f})" for name in names)
            found.append(f"{kind.capitalize()}, with errors {meaning} than claimed: {listed}.")
    bold = any(verdict(estimators[name]) == "over-confident" for name in scored)
    if believed and scored and not bold:
        found.append("No estimator is clearly over-confident.")
    sizes = sorted((size, name) for name in rules if (size := estimators[name]["bytes_per_second"]))
    if sizes and sizes[0][0] < 0.99 * sizes[-1][0]:
        (least, lean), (most, heavy) = sizes[0], sizes[-1]
        found.append(
            f"{lean} needs the fewest bytes/s: {least:,.0f}, against {most:,.0f} for {heavy}."
        )
    if summary["biases"]:
        found.append(bias_verdict(summary["biases"]))
    losses = [(loss_share(link), name) for name, link in summary["links"].items()]
    if losses and (worst := max(losses))[0]:
        found.append(f"The worst link, {worst[1]}, lost {worst[0]:.0%} of its messages.")
    return found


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
    local = [name for name in errors if name not in rules and name != "centralized"]
    others = [min(local, key=errors.__getitem__)] if local else []
    others += ["centralized"] * ("centralized" in errors)
    gaps = [(errors[best] / errors[name] - 1, name) for name in others if errors[name]]
    compared = [
        f"{abs(gap):.1%} {'above' if gap > 0 else 'below'} that of {name}" for gap, name in gaps
    ]
    return [f"{sentence}."] + [f"Its error is {' and '.join(compared)}."] * bool(compared)
